import type { CatalogLink } from "../../src/balancer/catalog-link.js";
import { hasCode } from "../../src/base/error.js";
import { clearDeletions } from "../../src/catalog/cluster/clearance.js";
import { recordMark, unknownMarks } from "../../src/catalog/cluster/marks.js";
import { catalogState, confirmCollections, recentReports, saveReport } from "../../src/catalog/cluster/passes.js";
import { streamRoots } from "../../src/catalog/roots.js";
import type { KeepstoreLink } from "../../src/client/admin/keepstore-link.js";
import { parseLocator } from "../../src/format/block/locator.js";
import { decodePackedIndex, encodePackedIndex } from "../../src/format/wire/index-stream.js";
import { decodeRoots, encodeRoots } from "../../src/format/wire/roots.js";
import { formatPullList, formatTrashList } from "../../src/format/wire/work-lists.js";
import { readBlock } from "../../src/keepstore/blocks/read.js";
import { locateBlocks, touchBlock, untrashBlock, verifyReplicas } from "../../src/keepstore/blocks/replicas.js";
import { writeBlock } from "../../src/keepstore/blocks/write.js";
import { emptyTrash } from "../../src/keepstore/collect/early-sweep.js";
import { TrashList } from "../../src/keepstore/collect/packed-list.js";
import { beginPass, hold, setControls } from "../../src/keepstore/collect/permission.js";
import { removeBlocks } from "../../src/keepstore/collect/reclaim.js";
import { takeTrashList } from "../../src/keepstore/collect/trash-requests.js";
import { exchangeMarks } from "../../src/keepstore/collect/volume-notes.js";
import { mountNamed, type Peers } from "../../src/keepstore/keepstore.js";
import { takePullList } from "../../src/keepstore/repair/pull.js";
import { selfReport } from "../../src/keepstore/self-report.js";
import { parsePullList, parseTrashList } from "../support/work-lists.js";
import type { Cluster } from "./cluster.js";
import { short } from "./model.js";
import type { Route } from "./network.js";
import { type Process, unavailable } from "./world.js";

/** The daemons' calls to each other, as their HTTP routes make them. Streams and lists go through their real formats. */

/** Trash lists are the messages that can do harm, so they meet more mishaps than others. */
const TRASH_LIST_RISK = 8;

/** `passBeganMs` is given for a balancer's links. */
export function keepstoreLinks(cluster: Cluster, route: Route, passBeganMs?: number): KeepstoreLink[] {
  const { world, network, model } = cluster;
  return cluster.keepstores.map((host) => {
    const call = (handle, risk?: number) =>
      host.isolated && passBeganMs ? Promise.reject(unavailable("no route")) : network.call(route, host, handle, risk);
    return {
      uuid: host.uuid,
      url: host.url,
      state: () => call(selfReport),
      index: (mount, prefix) =>
        decodePackedIndex(
          network.stream(route, host, "index", (keepstore) =>
            encodePackedIndex(mountNamed(keepstore, mount).list(prefix)),
          ),
        ),
      sendTrash(batches, mark) {
        const requests = parseTrashList(Buffer.concat([...formatTrashList(batches)]).toString());
        return call(async (keepstore) => {
          const named = requests.map(
            ({ id, mountUuid, reason }) => `${short(id.hex)} on volume${mountUuid.at(-1)} (${reason})`,
          );
          world.note(`${host.name} gets the trash list of pass ${mark.sequence}: ${named.join(", ")}`);
          const list = new TrashList();
          for (const request of requests) list.add(request);
          await takeTrashList(keepstore, list, mark.nonce).catch((error) => {
            if (hasCode(error, "superseded")) world.saw("stale list refused");
            throw error;
          });
          for (const { id, mountUuid } of requests) {
            model.noteListed(mountUuid, id.hex, passBeganMs);
            cluster.onThreat(id.hex, mountUuid, 0.12);
          }
        }, TRASH_LIST_RISK);
      },
      sendPull(requests, mark) {
        const text = formatPullList(requests);
        return call(async (keepstore) => takePullList(keepstore, parsePullList(text), mark?.nonce));
      },
      touch: (id) => call((keepstore) => touchBlock(keepstore, id)),
      untrash: (id) => call((keepstore) => untrashBlock(keepstore, id)),
      read(locator) {
        const { id, size } = parseLocator(locator);
        return call(async (keepstore) => (await readBlock(keepstore, id, size)).first);
      },
      write: (id, bytes, classes) =>
        call((keepstore) =>
          model.writing(id.hex, () => writeBlock(keepstore, { as: id, classes }, [bytes]).then(() => 1)),
        ),
      remove: (removal) => call((keepstore) => removeBlocks(keepstore, removal), TRASH_LIST_RISK / 2),
      emptyTrash: (bytes) => call((keepstore) => emptyTrash(keepstore, bytes)),
      beginPass: (start) =>
        call((keepstore) => {
          world.note(`${host.name} hears of pass ${start.mark.sequence}`);
          return beginPass(keepstore, start);
        }),
      hold: (reason) => call((keepstore) => hold(keepstore, reason)),
      verify: (requests) => call((keepstore) => verifyReplicas(keepstore, requests)),
      locate: (ids, withHistory) => call((keepstore) => locateBlocks(keepstore, ids, withHistory)),
      exchangeMarks: (exchange) => call((keepstore) => exchangeMarks(keepstore, exchange)),
      setControls: (controls) => call((keepstore) => setControls(keepstore, controls)),
      acceptVolume: (mount) => call((keepstore) => mountNamed(keepstore, mount).acceptReplacement()),
    };
  });
}

/** It takes no turns, so passes overlap freely: marks alone have to keep them safe. */
export function catalogLink(cluster: Cluster, from: Process, machine = cluster.catalog): CatalogLink {
  const route = {
    from,
    get reliable() {
      return cluster.accepting;
    },
  };
  const call = (handle) => cluster.network.call(route, machine, handle, 0.5);
  return {
    keepsMarks: true,
    state: () => call(catalogState),
    keepstores: async () => keepstoreLinks(cluster, route, cluster.world.nowMs),
    unknownMarks: (remembered) => call(({ store }) => store.read((reader) => unknownMarks(reader, remembered))),
    recordMark: (request) => call((catalog) => recordMark(catalog, request)),
    roots: (cutoffMs, mark) =>
      decodeRoots(
        cluster.network.stream(route, machine, "roots", (catalog) => encodeRoots(streamRoots(catalog, cutoffMs, mark))),
      ),
    confirm: (confirmations) => call((catalog) => confirmCollections(catalog, confirmations)),
    saveReport: (report) => call((catalog) => saveReport(catalog, report)),
    lastReport: () => call(async (catalog) => (await recentReports(catalog, 1))[0]),
  };
}

export function peersOf({ network, catalog, keepstores, model }: Cluster, from: Process): Peers {
  return {
    async clearDeletions(request) {
      model.noteAsked(request.mount_uuid, request.trashed);
      return network.call({ from }, catalog, (daemon) => clearDeletions(daemon, request));
    },
    catalogState: () => network.call({ from }, catalog, catalogState),
    fetchBlock: (server, { id, size }) =>
      network.stream(
        { from },
        keepstores.find(({ url }) => url.startsWith(server)),
        "block",
        async function* (keepstore) {
          yield (await readBlock(keepstore, id, size)).first;
        },
      ),
  };
}

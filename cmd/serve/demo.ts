import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import type { Command } from "commander";
import { formatBytes, formatCount } from "../../src/base/bytes.js";
import { systemClock } from "../../src/base/clock.js";
import { ignoring, KeepsweepError } from "../../src/base/error.js";
import { printable } from "../../src/base/printable.js";
import { Keepsweep } from "../../src/client/index.js";
import { loadConfig } from "../../src/config/config.js";
import { selfReport } from "../../src/keepstore/self-report.js";
import { startDaemon } from "../../src/service/lifetime.js";
import { createLogger } from "../../src/service/log.js";
import { define } from "../cli/define.js";
import { remark } from "../cli/output.js";
import { startCluster } from "./cluster.js";
import { runtimeFor } from "./daemon.js";
import { freePorts, writeLocalConfig } from "./local-cluster.js";

const LIFETIMES = { DefaultTrashLifetime: "3s", BlobSigningTTL: "5s", BlobTrashLifetime: "3s" };
const SETTINGS = {
  collections: { ...LIFETIMES, TrashSweepInterval: "200ms", BlobTrashCheckInterval: "200ms" },
  // All of the data is meant to go.
  keepsweep: { HoldTrashFraction: 1, Fsync: false },
};
const POLL_MS = 200;
const MAX_POLLS = 3000;

type Cluster = Awaited<ReturnType<typeof startCluster>>;

interface Counts {
  readonly wanted: number;
  readonly unreferenced: number;
  readonly garbage: number;
  readonly trashed: number;
  readonly bytes: number;
}

export function register(program: Command): void {
  define(program, "demo", "Watch a folder pass through every state, in a throwaway cluster.", "keepsweep demo docs")
    .argument("[path]", "a folder or file, which is only read (default: this program's own files)")
    .option("--json", "print the steps as JSON")
    .action(async (path: string | undefined, flags: { json?: boolean }) => {
      const stopping = new AbortController();
      for (const name of ["SIGINT", "SIGTERM"])
        process.once(name, () => stopping.abort(new Error("the demo was stopped")));
      const { cluster, client, stop } = await startThrowaway();
      try {
        const steps = await show(
          story(cluster, client, path ?? fileURLToPath(new URL("../..", import.meta.url)), stopping.signal),
          flags,
        );
        if (flags.json) console.log(JSON.stringify({ steps }, null, 2));
      } finally {
        await stop();
      }
    });
}

function startThrowaway() {
  return startDaemon("", async (onStop) => {
    const folder = await mkdtemp(join(tmpdir(), "keepsweep-demo-"));
    onStop(() => rm(folder, { recursive: true, force: true }));
    const [catalog = 0, balancer = 0, ...keepstores] = await freePorts(4);
    await writeLocalConfig(join(folder, "config.yml"), { ports: { catalog, balancer, keepstores }, ...SETTINGS });
    const config = loadConfig(join(folder, "config.yml"));
    const cluster = await startCluster(runtimeFor(config, createLogger("error")));
    onStop(cluster.stop);
    const client = new Keepsweep({ url: cluster.url, token: config.SystemRootToken });
    onStop(() => client.close());
    return { cluster, client };
  });
}

/** Replicas as a dry run and the keepstores count them. */
async function countReplicas({ balancers, keepstores }: Cluster): Promise<Counts> {
  const { statistics, error } = (await balancers[0]?.runNow({ dry_run: true })) ?? {};
  if (!statistics) throw new KeepsweepError("failed", `the demo's pass failed: ${error}`);
  const states = await Promise.all(keepstores.map(({ keepstore }) => selfReport(keepstore)));
  const trash = states.flatMap(({ mounts }) => mounts.flatMap((mount) => mount.trash));
  const { total, transient, garbage } = statistics;
  return {
    wanted: total.replicas - transient.replicas - garbage.replicas,
    unreferenced: transient.replicas + garbage.replicas,
    garbage: garbage.replicas,
    trashed: trash.reduce((sum, { blocks }) => sum + blocks, 0),
    bytes: trash.reduce((sum, { bytes }) => sum + bytes, total.bytes),
  };
}

async function* story(
  cluster: Cluster,
  client: Keepsweep,
  path: string,
  signal: AbortSignal,
): AsyncGenerator<[state: string, text: string, Counts]> {
  const { collections } = client;
  async function until(reached: (counts: Counts) => boolean | Promise<boolean> = () => true): Promise<Counts> {
    for (let polls = 0; polls < MAX_POLLS; polls++) {
      signal.throwIfAborted();
      const counts = await countReplicas(cluster);
      if (await reached(counts)) return counts;
      await systemClock.sleep(POLL_MS, signal);
    }
    throw new KeepsweepError("failed", "the demo's cluster did not reach its next state: try a smaller folder");
  }

  const { collection, skipped } = await client.put(path, { signal });
  const { uuid, file_count, file_size_total } = collection;
  if (skipped.length > 0)
    remark(`${formatCount(skipped.length, "path")} that a collection can't hold, such as symlinks, will be left out.`);
  yield [
    "persisted",
    `Stored ${formatCount(file_count, "file")}, ${formatBytes(file_size_total)}, with two replicas of each block.`,
    await until(),
  ];
  await collections.update(uuid, { trash_at: new Date(Date.now() + 2000).toISOString() });
  yield ["expiring", "The collection is set to go to the trash in 2s.", await until()];
  const isGone = async (include_trash: boolean) =>
    !(await collections.get(uuid, { include_trash, select: ["uuid"] }).catch(ignoring("not_found")));
  yield [
    "trashed",
    `The collection is in the trash. For ${LIFETIMES.DefaultTrashLifetime}, untrash brings it back.`,
    await until(() => isGone(false)),
  ];
  yield [
    "released",
    `The record is deleted. Its manifest keeps the blocks for ${LIFETIMES.BlobSigningTTL}, while signatures run out.`,
    await until(() => isGone(true)),
  ];
  yield [
    "unreferenced",
    "Nothing needs the blocks. The next pass will trash them.",
    await until(({ wanted, unreferenced, garbage }) => wanted === 0 && garbage === unreferenced),
  ];
  await cluster.runNow();
  yield [
    "blocks trashed",
    `A pass has trashed them. For ${LIFETIMES.BlobTrashLifetime}, recover brings them back.`,
    await until(({ unreferenced }) => unreferenced === 0),
  ];
  yield [
    "deleted",
    "The sweep has deleted them. Your own files were never touched.",
    await until(({ bytes }) => bytes === 0),
  ];
}

async function show(steps: ReturnType<typeof story>, { json }: { json?: boolean }): Promise<object[]> {
  const widths = [6, 15, 7, 13, 8, 10];
  const row = (...cells: (string | number)[]) =>
    json ||
    console.log(
      printable(
        cells
          .map((cell, at) => String(cell).padEnd(widths[at] ?? 0))
          .join(" ")
          .trimEnd(),
      ),
    );
  const [began, shown] = [Date.now(), [] as object[]];
  if (!json)
    console.log(
      "A throwaway cluster whose lifetimes are seconds; by default each is 14 days. The counts are replicas.\n",
    );
  row("TIME", "STATE", "WANTED", "UNREFERENCED", "TRASHED", "ON DISK");
  for await (const [state, text, { wanted, unreferenced, trashed, bytes }] of steps) {
    const seconds = (Date.now() - began) / 1000;
    shown.push({ seconds, state, wanted, unreferenced, trashed, bytes });
    row(`${seconds.toFixed(1)}s`, state, wanted, unreferenced, trashed, formatBytes(bytes), text);
  }
  return shown;
}

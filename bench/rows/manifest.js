import { equal } from "node:assert/strict";
import { BlockId } from "#built/format/block/block-id.js";
import { Signer } from "#built/format/block/signature.js";
import { interleave, printTable, secondsOf } from "../rig/measure.js";
import { latencyDuring } from "../rig/probe.js";
import { freeUrl, keepsweep } from "../rig/processes.js";
import { NumberedBlocks } from "../rig/seeded.js";
import { call, listening, scratchFolder, TOKEN, writeConfig } from "../rig/site.js";

const TTL_MS = 14 * 86_400_000;
const COLLECTIONS = "/arvados/v1/collections";

/** Signed, with a block and a file on each line. */
function manifestOf(blocks, bytes) {
  const [signer, lines] = [new Signer(TOKEN, TTL_MS), []];
  for (let [number, length] = [0, 0]; length < bytes; length += lines[number++].length) {
    const [id, size] = [BlockId.fromHex(blocks.hex(number)), blocks.size(number)];
    lines.push(
      `./sample-${number} ${id}+${size}+${signer.hint(id, TOKEN, Date.now() + TTL_MS)} 0:${size}:reads.fastq\n`,
    );
  }
  return lines.join("");
}

export async function manifest(bench) {
  const url = await freeUrl();
  const config = writeConfig(scratchFolder(bench), { Services: { Controller: listening(url) } });
  const catalog = keepsweep(bench, ["catalog", "--config", config]);
  bench.onRowEnd(() => catalog.stop());
  await catalog.answering(() => call(url, "/_health/ping"));
  const create = (body) => call(url, `${COLLECTIONS}?select=["uuid"]`, "POST", body).then(JSON.parse);
  const path = `${COLLECTIONS}/${(await create('{"collection":{}}')).uuid}`;
  const during = async (work) => {
    let seconds;
    const figures = await latencyDuring({ url, path }, async () => {
      seconds = await secondsOf(work);
    });
    return { seconds, ...figures, "peak MiB": catalog.usage().mib };
  };
  let seed = bench.seed;
  let saved;
  const results = await interleave(bench.rounds(3), {
    saving() {
      const text = manifestOf(new NumberedBlocks(seed++), bench.scaled(50e6));
      const body = Buffer.from(JSON.stringify({ collection: { manifest_text: text } }));
      return during(async () => {
        saved = { ...(await create(body)), text };
      });
    },
    async signing() {
      let reply;
      const figures = await during(async () => {
        reply = await call(url, `${COLLECTIONS}/${saved.uuid}`);
      });
      const masked = (text) => text.replace(/\+A[0-9a-f]{40}@[0-9a-f]{8}/g, "+A");
      equal(masked(JSON.parse(reply).manifest_text) === masked(saved.text), true, "the manifest came back changed");
      return figures;
    },
  });
  printTable(`Other catalog requests during a manifest of ${bench.scaled(50e6) / 1e6} MB`, results);
}

import { equal } from "node:assert/strict";
import type { Bench } from "../rig/bench.js";
import { call } from "../rig/http.js";
import { interleave, printTable, secondsOf } from "../rig/measure.js";
import { latencyDuring } from "../rig/probe.js";
import { NumberedBlocks } from "../rig/seeded.js";
import { COLLECTIONS, signedLocator, startCatalog } from "../rig/site.js";

/** Signed, with a block and a file on each line. */
function manifestOf(blocks: NumberedBlocks, bytes: number): string {
  let text = "";
  for (let number = 0; text.length < bytes; number++) {
    const size = blocks.size(number);
    text += `./sample-${number} ${signedLocator(blocks.hex(number), size)} 0:${size}:reads.fastq\n`;
  }
  return text;
}

export async function manifest(bench: Bench) {
  const { url, program } = await startCatalog(bench);
  const create = async (body: string | Buffer): Promise<{ uuid: string }> =>
    JSON.parse(String(await call(url, `${COLLECTIONS}?select=["uuid"]`, "POST", body)));
  const path = `${COLLECTIONS}/${(await create('{"collection":{}}')).uuid}`;
  const during = async (work: () => Promise<void>) => {
    let seconds = 0;
    const figures = await latencyDuring({ url, path }, async () => {
      seconds = await secondsOf(work);
    });
    return { seconds, ...figures, "peak MiB": program.usage().mib };
  };
  let seed = bench.seed;
  let saved = { uuid: "", text: "" };
  const results = await interleave(bench.rounds(3), {
    saving() {
      const text = manifestOf(new NumberedBlocks(seed++), bench.scaled(50e6));
      const body = Buffer.from(JSON.stringify({ collection: { manifest_text: text } }));
      return during(async () => {
        saved = { ...(await create(body)), text };
      });
    },
    async signing() {
      let reply = Buffer.alloc(0);
      const figures = await during(async () => {
        reply = await call(url, `${COLLECTIONS}/${saved.uuid}`);
      });
      const masked = (text: string) => text.replace(/\+A[0-9a-f]{40}@[0-9a-f]{8}/g, "+A");
      equal(
        masked(JSON.parse(String(reply)).manifest_text) === masked(saved.text),
        true,
        "the manifest came back changed",
      );
      return figures;
    },
  });
  printTable(`Other catalog requests during a manifest of ${bench.scaled(50e6) / 1e6} MB`, results);
}

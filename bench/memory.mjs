// Peak memory of the client and a keepstore, and the client's time, at a usual size and at ten times that.
// Run `npm run build`, then `node bench/memory.mjs`. It needs 8 GiB of room in the temporary folder.
import { spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { appendFileSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { setTimeout } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { freeUrl } from "./rig/processes.js";

const MAIN = fileURLToPath(new URL("../dist/cmd/main.js", import.meta.url));
const REPORT_PEAK = `data:text/javascript,import { writeFileSync } from "node:fs";
  process.on("exit", () => writeFileSync(process.env.PEAK_FILE, String(process.resourceUsage().maxRSS)));`;

function largeFile(path, mebibytes) {
  for (let done = 0; done < mebibytes; done++) appendFileSync(path, randomBytes(2 ** 20));
}

function smallFiles(path, count) {
  for (let at = 0; at < count; at++) {
    if (at % 100 === 0) mkdirSync(join(path, String(at / 100)), { recursive: true });
    writeFileSync(join(path, String(Math.floor(at / 100)), `file-${at}`), randomBytes(1000));
  }
}

function start(folder, command, ...args) {
  const env = { ...process.env, PEAK_FILE: join(folder, `${command}.peak`), XDG_CACHE_HOME: folder };
  const argv = ["--import", REPORT_PEAK, MAIN, command, ...args, "--config", join(folder, "config.yml")];
  const [child, startMs] = [spawn(process.execPath, argv, { env }), performance.now()];
  const ended = Promise.all([text(child.stdout), text(child.stderr), once(child, "exit")]).then(
    ([out, err, [status]]) => {
      if (status !== 0) throw new Error(`${command} failed: ${err}`);
      const mebibytes = Number(readFileSync(env.PEAK_FILE, "utf8")) / 1024;
      return { out: out.trim(), mebibytes, seconds: (performance.now() - startMs) / 1000 };
    },
  );
  return { child, ended };
}

async function measure(make, amount) {
  const folder = mkdtempSync(join(tmpdir(), "keepsweep-bench-"));
  const urls = [await freeUrl(), await freeUrl()];
  const cluster = {
    SystemRootToken: randomBytes(16).toString("hex"),
    Collections: { BlobSigningKey: randomBytes(16).toString("hex"), DefaultReplication: 1 },
    Services: { Controller: { InternalURLs: { [urls[0]]: {} } }, Keepstore: { InternalURLs: { [urls[1]]: {} } } },
    Volumes: { "bench-nyw5e-000000000000000": { Driver: "Directory", DriverParameters: { Root: "volume" } } },
  };
  writeFileSync(join(folder, "config.yml"), JSON.stringify({ Clusters: { bench: cluster } }));
  mkdirSync(join(folder, "volume"));
  const daemons = [start(folder, "catalog"), start(folder, "keepstore")];
  try {
    make(join(folder, "input"), amount);
    for (const url of urls) {
      while (!(await fetch(url).catch(() => false)))
        await Promise.race([setTimeout(100), ...daemons.map(({ ended }) => ended)]);
    }
    const put = await start(folder, "put", join(folder, "input")).ended;
    const get = await start(folder, "get", put.out, join(folder, "output")).ended;
    daemons[1].child.kill();
    const keepstore = await daemons[1].ended;
    return {
      "put MiB": put.mebibytes,
      "get MiB": get.mebibytes,
      "keepstore MiB": keepstore.mebibytes,
      "put s": put.seconds,
      "get s": get.seconds,
    };
  } finally {
    for (const { child } of daemons) child.kill();
    await Promise.allSettled(daemons.map(({ ended }) => ended));
    rmSync(folder, { recursive: true });
  }
}

for (const [unit, make, amount] of [
  ["MiB in one file", largeFile, 256],
  ["files of 1 kB", smallFiles, 10_000],
]) {
  const [usual, tenfold] = [await measure(make, amount), await measure(make, 10 * amount)];
  const row = (figure) =>
    Object.fromEntries(Object.keys(usual).map((key) => [key, Number(figure(key).toPrecision(3))]));
  console.table({
    [`${amount} ${unit}`]: row((key) => usual[key]),
    [`${10 * amount} ${unit}`]: row((key) => tenfold[key]),
    ratio: row((key) => tenfold[key] / usual[key]),
  });
}

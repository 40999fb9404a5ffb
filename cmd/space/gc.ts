import type { Command } from "commander";
import { systemClock } from "../../src/base/clock.js";
import type { ClusterStatus } from "../../src/format/api/status.js";
import type { PassReport } from "../../src/format/wire/pass.js";
import type { Endpoint } from "../../src/service/http/endpoint.js";
import { type ClientFlags, defineClient, withCatalog } from "../cli/connect.js";
import { remark } from "../cli/output.js";
import { ACCEPT_OPTION, acceptedBy, describeProgress, type PassFlags, reportPass } from "../cli/pass.js";

export function register(program: Command): void {
  defineClient(program, "gc", "Run a pass now, and print what it found and did.", "keepsweep gc --dry-run")
    .option("--dry-run", "print the plan, and change nothing")
    .option(...ACCEPT_OPTION)
    .action((flags: ClientFlags & PassFlags) =>
      withCatalog(flags, async (catalog) => {
        const ended = new AbortController();
        const showing = showProgress(catalog, ended.signal);
        const json = { dry_run: flags.dryRun, accept: acceptedBy(flags) };
        const pass = await catalog.json<PassReport>("POST", "/keepsweep/v1/gc", { json, timeoutMs: 0 }).finally(() => {
          ended.abort();
          return showing;
        });
        reportPass(flags, pass);
      }),
    );
}

/** On a terminal, one line that is rewritten. Elsewhere, a line now and then. */
async function showProgress(catalog: Endpoint, signal: AbortSignal): Promise<void> {
  const { stderr } = process;
  const pause = () => systemClock.sleep(stderr.isTTY ? 1000 : 5000, signal);
  for (await pause(); !signal.aborted; await pause()) {
    const status = await catalog.json<ClusterStatus>("GET", "/keepsweep/v1/status", { signal }).catch(() => undefined);
    const line = status?.running_pass && describeProgress(status.running_pass);
    if (line && stderr.isTTY) stderr.write(`\r\x1b[K${line}`);
    else if (line) remark(line);
  }
  if (stderr.isTTY) stderr.write("\r\x1b[K");
}

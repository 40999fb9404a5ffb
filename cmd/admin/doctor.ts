import type { Command } from "commander";
import { formatCount } from "../../src/base/bytes.js";
import { KeepsweepError } from "../../src/base/error.js";
import { examineCluster } from "../../src/client/admin/doctor.js";
import { openConnections } from "../../src/service/http/endpoint.js";
import { type ClientFlags, defineClient, findConnection } from "../cli/connect.js";
import { report, table } from "../cli/output.js";

export function register(program: Command): void {
  const description = "Try a live cluster: reachability, clocks, signing keys and TTLs, a write and a read.";
  defineClient(program, "doctor", description, "keepsweep doctor --config /etc/keepsweep/config.yml").action(
    async (flags: ClientFlags) => {
      const { url, token, tls } = await findConnection(flags);
      const connections = openConnections(tls);
      const findings = await examineCluster([url].flat(), token, connections).finally(() => connections.destroy());
      report(flags, findings, () =>
        table(
          findings.map(({ service, url, check, problem }) => [
            problem ? "FAIL" : "ok",
            service,
            url,
            check,
            problem ?? "",
          ]),
        ),
      );
      const failed = findings.filter(({ problem }) => problem).length;
      if (failed > 0) {
        throw new KeepsweepError("failed", `${failed} of ${formatCount(findings.length, "check")} failed`);
      }
    },
  );
}

import type { Command } from "commander";
import { type ClientFlags, defineClient, withCatalog } from "./cli/connect.js";
import { sendOrder } from "./cli/controls.js";
import { define } from "./cli/define.js";
import { report } from "./cli/output.js";

const example = (verb: string) => `keepsweep volume ${verb} zzzzz-nyw5e-000000000000000`;
const pathOf = (uuid: string, action: string) => `volumes/${encodeURIComponent(uuid)}/${action}`;

export function register(program: Command): void {
  const volume = define(program, "volume", "Drain a volume, or accept a replaced one.", example("drain"));
  defineClient(
    volume,
    "drain <uuid>",
    "Stop writing to a volume, and move its blocks elsewhere.",
    example("drain"),
  ).action((uuid: string, flags: ClientFlags) =>
    sendOrder(
      flags,
      "PUT",
      pathOf(uuid, "drain"),
      "Draining. Each pass copies blocks away; `keepsweep status` says when it is safe to remove.",
    ),
  );
  defineClient(volume, "undrain <uuid>", "Put a draining volume back into use.", example("undrain")).action(
    (uuid: string, flags: ClientFlags) =>
      sendOrder(flags, "DELETE", pathOf(uuid, "drain"), "The volume is in use again."),
  );
  defineClient(
    volume,
    "accept <uuid>",
    "Take the disk that is now in an offline volume's place to be that volume.",
    example("accept"),
  ).action(async (uuid: string, flags: ClientFlags) => {
    const result = await withCatalog(flags, (catalog) =>
      catalog.json("POST", `/keepsweep/v1/${pathOf(uuid, "accept")}`),
    );
    report(flags, result, () => ["Accepted. The next pass copies back what the volume should hold."]);
  });
}

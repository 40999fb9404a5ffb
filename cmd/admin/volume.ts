import type { Command } from "commander";
import { askCatalog, type ClientFlags, defineClient, route } from "../cli/connect.js";
import { sendOrder } from "../cli/controls.js";
import { define } from "../cli/define.js";
import { report } from "../cli/output.js";

const example = (verb: string) => `keepsweep volume ${verb} zzzzz-nyw5e-000000000000000`;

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
      route("volumes", uuid, "drain"),
      "Draining. Each pass copies blocks away; `keepsweep status` says when it is safe to remove.",
    ),
  );
  defineClient(volume, "undrain <uuid>", "Put a draining volume back into use.", example("undrain")).action(
    (uuid: string, flags: ClientFlags) =>
      sendOrder(flags, "DELETE", route("volumes", uuid, "drain"), "The volume is in use again."),
  );
  defineClient(
    volume,
    "accept <uuid>",
    "Take the disk that is now in an offline volume's place to be that volume.",
    example("accept"),
  ).action(async (uuid: string, flags: ClientFlags) => {
    const result = await askCatalog(flags, "POST", route("volumes", uuid, "accept"));
    report(flags, result, () => ["Accepted. The next pass copies back what the volume should hold."]);
  });
}

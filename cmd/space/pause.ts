import type { Command } from "commander";
import { type ClientFlags, defineClient, route } from "../cli/connect.js";
import { sendOrder } from "../cli/controls.js";

export function register(program: Command): void {
  defineClient(
    program,
    "pause",
    "Stop all trashing and deleting in the cluster, until `resume`.",
    "keepsweep pause",
  ).action((flags: ClientFlags) =>
    sendOrder(
      flags,
      "POST",
      route("pause"),
      "Paused. Nothing is trashed or deleted until `keepsweep resume`; reads, writes and healing go on.",
    ),
  );
}

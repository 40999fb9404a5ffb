import type { Command } from "commander";
import { type ClientFlags, defineClient, route } from "../cli/connect.js";
import { sendOrder } from "../cli/controls.js";

export function register(program: Command): void {
  defineClient(program, "resume", "Go on trashing and deleting after `pause`.", "keepsweep resume").action(
    (flags: ClientFlags) => sendOrder(flags, "POST", route("resume"), "Resumed."),
  );
}

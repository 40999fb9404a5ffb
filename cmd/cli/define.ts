import { type Command, InvalidArgumentError } from "commander";
import { messageOf } from "../../src/base/error.js";
import { refuseGarbledArguments } from "./input.js";

/** Every command has a description and an example. */
export function define(parent: Command, usage: string, description: string, example: string): Command {
  const command = parent.command(usage).description(description).addHelpText("after", `\nExample:\n  ${example}`);
  return command.hook("preAction", refuseGarbledArguments);
}

/** Makes a parser's complaint about a flag's value a usage error. */
export function parsedBy<T>(parse: (text: string) => T): (text: string) => T {
  return (text) => {
    try {
      return parse(text);
    } catch (error) {
      throw new InvalidArgumentError(messageOf(error));
    }
  };
}

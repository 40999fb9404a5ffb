import { resolve } from "node:path";
import { z } from "zod";
import { messageOf } from "../base/error.js";
import { readTextFile } from "./text-file.js";
import { scalar, text } from "./values.js";

/** What a config file's relative paths and `{Env: NAME}` secrets refer to. */
export interface Surroundings {
  readonly folder: string;
  readonly env: Readonly<Record<string, string | undefined>>;
}

const MAX_SECRET_BYTES = 64 * 1024;

/** An absolute path. Arvados writes some as `file://` URLs. */
export function filePath({ folder }: Surroundings) {
  return scalar((value) => (value === "" ? "" : resolve(folder, value.replace(/^file:\/\//, ""))));
}

const PATH_MISTAKES: readonly (readonly [RegExp, string])[] = [
  [/^(?:file:\/\/)?~/, "~ is not expanded"],
  [/\$[{(A-Za-z_]|%\w\w+%|\{\{/, "a variable is not expanded"],
  [/^(?!file:\/\/)[\w.@-]+:[/\\]|^\\\\/, "a path names a place on this machine, not a server or a drive"],
  [/^[\s"'“”‘’]|[\s"'“”‘’,]$/, "a quotation mark, space or comma at its end is part of the name"],
];

/** What a shell would have done with a path, and a config file doesn't. */
export const pathMistake = (path: string) => PATH_MISTAKES.find(([pattern]) => pattern.test(path))?.[1];

/** The secret itself, `{File: PATH}` or `{Env: NAME}`. */
export function secret({ folder, env }: Surroundings) {
  const reference = z.strictObject({ File: text.optional(), Env: text.optional() });
  return z.union([text, reference], "must be text, {File: PATH} or {Env: NAME}").transform((value, context) => {
    if (typeof value === "string") return value.trim();
    try {
      if ((value.File === undefined) === (value.Env === undefined)) throw new Error("needs one of File and Env");
      const found = value.File ? readTextFile(resolve(folder, value.File), MAX_SECRET_BYTES) : env[value.Env ?? ""];
      if (found?.trim()) return found.trim();
      throw new Error(value.File ? `${value.File} is empty` : `set the environment variable ${value.Env}`);
    } catch (error) {
      const mistake = pathMistake(value.File ?? "");
      context.addIssue(mistake ? `${messageOf(error)} (${mistake})` : messageOf(error));
      return z.NEVER;
    }
  });
}

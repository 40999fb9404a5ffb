import { type Config, parseConfig, readConfigText, surroundingsOf } from "../config.js";
import { readYaml, SettingError } from "../document.js";
import { entriesOf, fileLayout } from "./layout.js";
import { misplacedKeys } from "./misplaced.js";
import { misreadValues } from "./misread.js";
import { sharedStorage } from "./shared-storage.js";

const MAX_SLIPS = 50;

interface InspectedConfig {
  readonly config: Config;
  /**
   * A slip is a line that loads, but doesn't do what its author is likely to have meant. Each names its line and the
   * remedy. They come later than the config, because the volumes' folders are looked at.
   */
  readonly slips: Promise<readonly string[]>;
}

/** `loadConfig`, for those who show the slips. */
export function inspectConfig(path: string, text = readConfigText(path)): InspectedConfig {
  const surroundings = surroundingsOf(path);
  return readYaml(text, path, (file, written) => {
    const layout = fileLayout(surroundings);
    const entries = [...entriesOf(file, layout)];
    const misplaced = [...misplacedKeys(entries, layout, written)];
    let config: Config;
    try {
      config = parseConfig(file, surroundings);
    } catch (error) {
      throw error instanceof SettingError ? explained(error, misplaced, written.lineOf) : error;
    }
    const slips = sharedStorage(config).then((shared) => {
      const all = [...misplaced, ...misreadValues(entries, config, surroundings), ...shared];
      const lines = all
        .slice(0, MAX_SLIPS)
        .map(({ path: keys, message }) => ({ line: written.lineOf(keys), message }))
        .sort((a, b) => a.line - b.line)
        .map(({ line, message }) => `${path} line ${line}: ${message}.`);
      return all.length > MAX_SLIPS ? [...lines, `${path} has ${all.length - MAX_SLIPS} more slips.`] : lines;
    });
    return { config, slips };
  });
}

/** A key at the wrong level is often why another is missing, or why a section is refused. */
function explained(error: SettingError, misplaced: SettingError[], lineOf: (path: SettingError["path"]) => number) {
  const name = ({ path }: SettingError) => String(path.at(-1)).toLowerCase();
  const cause = misplaced.find((slip) => name(slip) === name(error)) ?? misplaced[0];
  if (!cause) return error;
  if (cause.path.join().toLowerCase() === error.path.join().toLowerCase()) {
    if (error.problem.includes("Did you mean") && !cause.problem.includes("move it")) return error;
    return new SettingError(cause.path, cause.problem.replace(/^[^:]+/, "unknown key here"));
  }
  return new SettingError(error.path, `${error.problem}. Look at line ${lineOf(cause.path)}: ${cause.message}`);
}

import { resolve } from "node:path";
import { quote } from "../../base/error.js";
import { doubtAboutMinutes } from "../../base/time.js";
import type { Config } from "../config.js";
import { SettingError } from "../document.js";
import { pathMistake, type Surroundings } from "../located-values.js";
import { ANY, type Entry } from "./layout.js";

const STORAGE_PATH = /^(?:Root|DataDir)$/;
const OTHER_PATH = /^(?:BlobMissingReport|TrustedCertificate|Certificate|Key)$/;
const LIBPQ_PATH = /^(?:sslrootcert|sslcert|sslkey|sslcrl|passfile)$/;
/** A random secret may hold a dollar sign, but it doesn't look like this. */
const VARIABLE = /\$\{\w+[^}]*\}|^\$[A-Z_][A-Z0-9_]*$|^\$\(.+\)$|^%[A-Z_][A-Z0-9_]*%$|\{\{.+\}\}/;
const LONG_PERIOD = /^(?:BlobTrashLifetime|DefaultTrashLifetime|RecoveryPeriod|ScrubInterval)$/;

/** The values that are read, but as something other than what their author is likely to have meant. */
export function* misreadValues(
  entries: readonly Entry[],
  config: Config,
  where: Surroundings,
): Generator<SettingError> {
  for (const entry of entries) {
    if (typeof entry.value !== "string" || entry.standing === "ignored" || entry.standing === "foreign") continue;
    const problem = misreading(entry, entry.value, config, where);
    if (problem) yield new SettingError(entry.path, problem);
  }
}

function misreading({ path, place }: Entry, text: string, config: Config, { folder }: Surroundings) {
  const key = (place.at(-1) === ANY ? path.at(-1) : place.at(-1)) ?? "";
  if (STORAGE_PATH.test(key) || OTHER_PATH.test(key) || LIBPQ_PATH.test(key)) {
    const mistake = pathMistake(text);
    if (!mistake) return undefined;
    const meaning = LIBPQ_PATH.test(key) ? "" : `, so ${quote(text)} means ${resolve(folder, text)}`;
    const moving = STORAGE_PATH.test(key) ? ", and move there what is stored already" : "";
    return `${mistake}${meaning}: write the full path${moving}`;
  }
  if (VARIABLE.test(text.trim())) {
    return "a variable is not expanded, so this is taken as it stands: write the value, or for a secret {Env: NAME}";
  }
  // Arvados reads the same lines, and knows no months.
  if (config.isArvadosSite && place.includes("Collections")) return undefined;
  // Signatures that last 10 or 30 minutes are a fair choice.
  const isLong = key === "BlobSigningTTL" ? Number.parseInt(text, 10) % 5 !== 0 : LONG_PERIOD.test(key);
  return isLong || (place.includes("Categories") && key !== "count_per") ? doubtAboutMinutes(text) : undefined;
}

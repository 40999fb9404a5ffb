import { distance } from "fastest-levenshtein";
import { SettingError, showPath, type Written } from "../document.js";
import { ANY, type Entry, isSection, type Layout } from "./layout.js";

/** A place where a key is read. */
interface Home {
  readonly section: readonly string[];
  readonly key: string;
  readonly inner: Layout;
}

/** Where Arvados gives one of our names a meaning of its own. Paths start inside the cluster. */
const ARVADOS_SECTIONS = /^Containers\.(?:CloudVMs\.DriverParameters|SLURM\.KeepServices)$/i;
const ARVADOS_KEYS = /^(?:Mail|AuditLogs\.MaxAge|Containers\.Logging\.MaxAge)$/i;
/** A shorter name is too easily two letters away from one that is not ours. */
const MIN_MISSPELLED_CHARS = 14;

const letters = (name: string) => name.toLowerCase().replace(/[\s_-]/g, "");
const isOneWord = (name: string) => !/_|.[A-Z][a-z]|[a-z][A-Z]/.test(name);

function* homesIn(layout: Layout, section: readonly string[] = []): Generator<Home> {
  for (const [key, inner] of layout) {
    if (key !== ANY) yield { section, key, inner };
    yield* homesIn(inner, [...section, key]);
  }
}

/** The keys that we read, but not where the file has them. A section that stands wrong is named once. */
export function* misplacedKeys(entries: readonly Entry[], layout: Layout, written: Written): Generator<SettingError> {
  const homes = [...homesIn(layout)];
  const cluster = entries.find(({ place }) => place.join(".") === `Clusters.${ANY}`)?.path ?? ["Clusters", ANY];
  let skipBelow = Number.POSITIVE_INFINITY;
  for (const entry of entries) {
    const { path, standing } = entry;
    if (path.length > skipBelow) continue;
    skipBelow = Number.POSITIVE_INFINITY;
    if (standing === "read") continue;
    const isMeant = standing !== "name" && (written.isTemplate(path) || ARVADOS_SECTIONS.test(path.slice(2).join(".")));
    const home = isMeant ? undefined : homeOf(entry, homes);
    if (isMeant || home) skipBelow = path.length;
    if (home) yield new SettingError(path, remedy(entry, home, cluster));
  }
}

function homeOf(entry: Entry, homes: readonly Home[]): Home | undefined {
  const given = entry.path.at(-1) ?? "";
  const isArvadosKey = ARVADOS_KEYS.test(entry.path.slice(2).join("."));
  // `Keepsweep.Catalog: postgresql` and `{ReadOnly:true}` are each one key to YAML.
  const name = letters(entry.standing === "ignored" ? (given.split(":")[0]?.split(".").at(-1) ?? "") : given);
  const fits = ({ key, inner }: Home) => {
    const slack = name.length >= MIN_MISSPELLED_CHARS ? 2 : 0;
    if (Math.abs(name.length - key.length) > 2 || distance(name, letters(key)) > slack) return false;
    if (entry.standing === "ignored" && !isArvadosKey) return entry.value !== null || given.includes(":");
    // Among keys that are not ours, a plain word such as Host proves nothing, unless our keys stand below it.
    if (inner.size === 0) return !isOneWord(key) && !isArvadosKey && !isSection(entry.value);
    const below = isSection(entry.value) ? Object.keys(entry.value).map(letters) : [];
    return [...inner.keys()].some((one) => below.includes(letters(one)) || (one === ANY && given === key));
  };
  const nearness = ({ section }: Home) => 100 * sharedLength(section, entry.place) - section.length;
  return homes.filter(fits).toSorted((a, b) => nearness(b) - nearness(a))[0];
}

function sharedLength(a: readonly string[], b: readonly string[]): number {
  const differs = a.findIndex((key, at) => key !== b[at]);
  return differs < 0 ? a.length : differs;
}

function remedy({ path, place, standing }: Entry, { section, key }: Home, cluster: readonly string[]): string {
  const given = path.at(-1) ?? "";
  const shared = Math.min(sharedLength(section, place), path.length - 1);
  const target = section.map((part, at) => (at < shared ? path[at] : cluster[at]) ?? part);
  const steps = [
    shared === section.length && shared === path.length - 1 ? "" : `move it to ${showPath([...target, key])}`,
    given.includes(":") ? "put a space after its colon" : "",
    given.includes(".") ? "give each part of its name a line of its own, indented under the last" : "",
    /[.:]/.test(given) || given.toLowerCase() === key.toLowerCase() ? "" : `spell it ${key}`,
  ];
  const effect = standing === "name" ? "is not read as a setting here" : "is ignored here";
  return `${effect}: ${steps.filter(Boolean).join(", and ")}`;
}

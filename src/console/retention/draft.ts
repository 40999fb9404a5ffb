import type { PolicyDocument } from "../../format/api/retention-policy.js";

/** A policy as the form holds it: text by dotted key. The catalog alone decides what is valid. */

export type Settings = Readonly<Record<string, string>>;

export interface Draft {
  readonly delay: string;
  readonly categories: readonly (readonly [name: string, settings: Settings])[];
}

/** `{revisions: {notice: "14d"}}` becomes `{"revisions.notice": "14d"}`. */
export function settingsOf(section: object, prefix = ""): Settings {
  const parts = Object.entries(section).map(([key, value]) =>
    typeof value === "object" && !Array.isArray(value)
      ? settingsOf(value, `${prefix}${key}.`)
      : { [prefix + key]: [value].flat().join(", ") },
  );
  return Object.assign({}, ...parts);
}

interface Section {
  [key: string]: string | Section;
}

function sectionOf(settings: Settings): Section {
  const root: Section = {};
  for (const key of Object.keys(settings).sort()) {
    const [value, path] = [settings[key]?.trim(), key.split(".")];
    let section = root;
    for (const name of path.slice(0, -1)) {
      section[name] ??= {};
      section = section[name] as Section;
    }
    if (value) section[path.at(-1) as string] = value;
  }
  return root;
}

export function draftOf({ default_expiration_delay: delay = "", categories = {} }: PolicyDocument): Draft {
  return { delay, categories: Object.entries(categories).map(([name, policy]) => [name, settingsOf(policy)]) };
}

/** Empty fields are left out, but not their section: `revisions: {}` still spares old versions from `noncurrent_age`. */
export function documentOf({ delay, categories }: Draft): object {
  return {
    ...sectionOf({ default_expiration_delay: delay }),
    categories: Object.fromEntries(categories.map(([name, settings]) => [name, sectionOf(settings)])),
  };
}

import { closest, distance } from "fastest-levenshtein";
import { type Document, isMap, isNode, isScalar, LineCounter, parseDocument, visit } from "yaml";
import { z } from "zod";
import { KeepsweepError } from "../base/error.js";
import { checkYamlLimits, checkYamlText } from "./yaml-limits.js";

type KeyPath = readonly PropertyKey[];

/** A file as its author wrote it, for warnings. Keys match in any letter case. */
export interface Written {
  /** The line of the key, or of the nearest section above it that the file has. */
  lineOf(path: KeyPath): number;
  /** The single value at the key, if the file gives one. */
  textOf(path: KeyPath): string | undefined;
  /** Whether an alias elsewhere in the file repeats the key's value. */
  isTemplate(path: KeyPath): boolean;
}

/** What is wrong, and at which key. */
export class SettingError extends KeepsweepError {
  constructor(
    readonly path: KeyPath,
    readonly problem: string,
  ) {
    super("invalid", path.length > 0 ? `${showPath(path)}: ${problem}` : problem);
  }
}

/** A key that a lost colon has run into its value is cut short, since the value may be a secret. */
export function showPath(path: KeyPath): string {
  return path.map((key) => String(key).replace(/(?:[\s\p{Cc}]|(?<=^\w+:)(?!\/\/).|(?<=^.{120}).).*/su, "…")).join(".");
}

/** Parses YAML and hands it to `interpret`, whose `SettingError` gains the source's name and line. */
export function readYaml<T>(text: string, source: string, interpret: (value: unknown, written: Written) => T): T {
  const lines = new LineCounter();
  const plain = text.replace(/^\ufeff/, "");
  function refuse(offset: number, problem: string): KeepsweepError {
    const { line } = lines.linePos(offset);
    const hint = pasteHint(plain.slice(lines.lineStarts[line - 1], lines.lineStarts[line]));
    return new KeepsweepError("invalid", `${source} line ${line}: ${problem}${hint}`);
  }
  checkYamlText(plain, refuse, lines.addNewLine);
  const document = parseDocument(plain, { merge: true, prettyErrors: false, uniqueKeys: false });
  const [syntax] = document.errors;
  if (syntax?.code === "TAB_AS_INDENT") throw refuse(syntax.pos[0], "YAML can't be indented with tabs: use spaces");
  // The library's own message may quote the line, and the line may hold a secret.
  if (syntax) throw refuse(syntax.pos[0], `this is not valid YAML (${syntax.code.toLowerCase().replaceAll("_", " ")})`);
  checkYamlLimits(document.contents, refuse);
  const aliases = new Set<string | undefined>();
  visit(document, {
    Alias(_, node) {
      aliases.add(node.source);
    },
    // Numbers stay as typed: 000000000000000 and 1e5 are names or secrets as often as they are amounts.
    Scalar(_, node) {
      if (typeof node.value === "number") node.value = node.source;
    },
  });
  let value: unknown;
  try {
    value = document.toJS({ maxAliasCount: -1 });
  } catch {
    throw refuse(0, "this is not valid YAML (only a section can be merged with <<)");
  }
  try {
    return interpret(value, {
      lineOf: (path) => lines.linePos(locate(document, path).offset).line,
      textOf: (path) => textAt(value, path),
      isTemplate: (path) => aliases.size > 0 && aliases.has(locate(document, path).anchor),
    });
  } catch (error) {
    if (error instanceof SettingError) throw refuse(locate(document, error.path).offset, error.message);
    throw error;
  }
}

/** What copying from a web page or a chat leaves in a line. */
function pasteHint(line: string): string {
  if (line.startsWith("```")) return ". Remove the lines of backticks around it";
  return /[\u00a0\u2000-\u200b\u3000]/.test(line)
    ? ". The line holds an unusual space, such as a no-break one: retype it"
    : "";
}

const plainKey = (key: unknown) => String(key).trim().toLowerCase().replace(/\/$/, "");

function textAt(value: unknown, [key, ...rest]: KeyPath): string | undefined {
  if (typeof value !== "object") return key === undefined && value !== undefined ? String(value) : undefined;
  if (value === null || key === undefined) return undefined;
  return textAt(Object.entries(value).find(([given]) => plainKey(given) === plainKey(key))?.[1], rest);
}

function locate(document: Document, path: KeyPath): { offset: number; anchor?: string } {
  let node: unknown = document.contents;
  let offset = 0;
  for (const key of path) {
    const pair =
      isMap(node) && node.items.find((item) => isScalar(item.key) && plainKey(item.key.value) === plainKey(key));
    if (!pair || !isScalar(pair.key)) return { offset };
    [node, offset] = [pair.value, pair.key.range?.[0] ?? offset];
  }
  return { offset, anchor: isNode(node) ? node.anchor : undefined };
}

/**
 * Checks settings against a schema. Keys match in any letter case and a null counts as absent. A strict object
 * refuses every unknown key; the others ignore all but near misses.
 */
export function checkSettings<S extends z.ZodType>(schema: S, value: unknown, path: KeyPath = []): z.output<S> {
  const result = schema.safeParse(respell(schema, value ?? {}, path), { error: describe });
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  throw new SettingError([...path, ...(issue?.path ?? [])], issue?.message ?? "is invalid");
}

function describe(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code === "invalid_key") return issue.issues[0]?.message;
  if (issue.code !== "invalid_type") return undefined;
  if (issue.input === undefined) return "is required";
  return issue.expected === "array" ? "must be a list" : "must be a section of `key: value` lines";
}

function respell(schema: z.core.$ZodType, value: unknown, path: KeyPath): unknown {
  if (schema instanceof z.ZodPipe) return respell(schema.in, value, path);
  if (schema instanceof z.ZodOptional || schema instanceof z.ZodDefault || schema instanceof z.ZodPrefault) {
    return respell(schema.unwrap(), value, path);
  }
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) {
    if (!(schema instanceof z.ZodArray)) return value;
    return value.map((item, at) => respell(schema.element, item, [...path, at]));
  }
  if (schema instanceof z.ZodUnion) {
    const section = schema.options.find((option) => option instanceof z.ZodObject);
    return section ? respell(section, value, path) : value;
  }
  if (schema instanceof z.ZodObject) return respellKeys(schema, value, path);
  if (!(schema instanceof z.ZodRecord)) return value;
  // Arvados's reference config documents each map with an entry named SAMPLE.
  const entries = Object.entries(value).filter(([key]) => key !== "SAMPLE");
  const seen = new Set<unknown>();
  for (const [key] of entries) {
    const meaning = z.safeParse(schema.keyType, key).data ?? key;
    if (seen.has(meaning)) throw new SettingError([...path, key], "is given twice, in different spellings: keep one");
    seen.add(meaning);
  }
  return Object.fromEntries(entries.map(([key, item]) => [key, respell(schema.valueType, item ?? {}, [...path, key])]));
}

function respellKeys(schema: z.ZodObject, value: object, path: KeyPath): object {
  const known = new Map(Object.keys(schema.shape).map((key) => [key.toLowerCase(), key]));
  const strict = schema.def.catchall instanceof z.ZodNever;
  const respelled: Record<string, unknown> = {};
  for (const [given, item] of Object.entries(value)) {
    const key = known.get(given.toLowerCase());
    if (key === undefined) {
      const nearest = closest(given.toLowerCase(), [...known.keys()]);
      const isNear = distance(given.toLowerCase(), nearest) <= (nearest.length > 5 ? 2 : 1);
      if (!strict && !isNear) continue;
      const others = isNear ? "" : ` The keys here are ${[...known.values()].join(", ")}`;
      throw new SettingError([...path, given], `unknown key. Did you mean ${known.get(nearest)}?${others}`);
    }
    if (key in respelled) {
      throw new SettingError([...path, given], "is given twice, in different letter case: keep one");
    }
    respelled[key] = item === null ? undefined : respell(schema.shape[key], item, [...path, key]);
  }
  return respelled;
}

import type { ComponentChildren } from "preact";
import type { Departure } from "../../format/api/explain.js";
import { now } from "../state/catalog.js";
import { href } from "../state/route.js";

/** Small pieces of running text. */

const RELATIVE = new Intl.RelativeTimeFormat("en");
const DAY = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeZone: "UTC" });
/** Each unit, and how many of it are too many. */
const UNITS = [
  ["minute", 60_000, 60],
  ["hour", 3_600_000, 48],
  ["day", 86_400_000, 730],
  ["year", 365 * 86_400_000, Number.POSITIVE_INFINITY],
] as const;

export const dayOf = (at: string | number) => DAY.format(new Date(at));
export const momentOf = (at: string) => `${dayOf(at)}, ${at.slice(11, 16)} UTC`;
export const number = (count: number) => count.toLocaleString("en-US");
/** Keys and ids, such as `max_age`, keep their spelling. */
export const capitalized = (text: string) =>
  text.replace(/^[a-z](?=[a-z]*(?:[ ,:]|$))/, (letter) => letter.toUpperCase());
export const nameOf = ({ name, uuid }: { name: string | null; uuid: string }) => name || uuid;

export function relative(at: string): string {
  const ms = Date.parse(at) - now();
  if (Math.abs(ms) < 60_000) return "now";
  const [unit, unitMs] = UNITS.find(([, size, most]) => Math.round(Math.abs(ms) / size) < most) ?? UNITS[3];
  return RELATIVE.format(Math.round(ms / unitMs), unit);
}

export function departureText({ earliest, latest }: Departure): string {
  if (!earliest) return "not while things stay as they are";
  if (!latest) return `${dayOf(earliest)} at the earliest`;
  return dayOf(earliest) === dayOf(latest) ? `on ${dayOf(latest)}` : `between ${dayOf(earliest)} and ${dayOf(latest)}`;
}

export function When({ at, none = "–" }: { at: string | null | undefined; none?: string }) {
  if (!at) return <span class="muted">{none}</span>;
  return (
    <time dateTime={at} title={momentOf(at)}>
      {relative(at)}
    </time>
  );
}

/** For dates that a person plans by. */
export function Day({ at, none }: { at: string | null | undefined; none?: string }) {
  if (!at) return <When at={at} none={none} />;
  return (
    <span>
      <time dateTime={at} title={momentOf(at)}>
        {dayOf(at)}
      </time>{" "}
      <span class="muted nowrap">{relative(at)}</span>
    </span>
  );
}

const API_TIME = /\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d+)?Z/g;

/** A sentence from the server, with its `commands` set as code and its times as people write them. */
export function Prose({ text }: { text: string }) {
  // Quoted parts are someone's names, and stay as they are.
  const pieces = capitalized(text).split(/("(?:[^"\\]|\\.)*"|`[^`]+`)/);
  return (
    <span class="prose">
      {pieces.map((piece, at) => {
        if (at % 2 === 0) return piece.replace(API_TIME, (time) => (Date.parse(time) ? momentOf(time) : time));
        return piece.startsWith("`") ? <code>{piece.slice(1, -1)}</code> : <bdi>{piece}</bdi>;
      })}
    </span>
  );
}

export type Tone = "good" | "warn" | "bad" | "info" | "plain";

export function Badge({ tone = "plain", children }: { tone?: Tone; children: ComponentChildren }) {
  return <span class={`badge ${tone}`}>{children}</span>;
}

const STATE_TONES: Readonly<Record<string, Tone>> = {
  persisted: "good",
  done: "good",
  expiring: "warn",
  unreferenced: "warn",
  unknown: "warn",
  held: "warn",
  paused: "warn",
  live: "good",
  lost: "bad",
  corrupt: "bad",
  failed: "bad",
};

/** The state of a collection, a block, a replica or a pass. */
export function StateBadge({ state }: { state: string }) {
  return <Badge tone={STATE_TONES[state]}>{state}</Badge>;
}

export function CollectionLink({ uuid, name = null }: { uuid: string; name?: string | null }) {
  return (
    <a href={href(["collections", uuid])} class={name ? "name" : "id"}>
      <bdi>{nameOf({ name, uuid })}</bdi>
    </a>
  );
}

export function WhyLink({ id }: { id: string }) {
  return (
    <a href={href(["why", id])} class="id">
      {id}
    </a>
  );
}

import { Signal } from "./signal.js";
import { signIn } from "./token.js";

/** Pages are named in the fragment, as `#/collections/UUID?tab=holds`, so that the catalog serves only one. */

export interface Route {
  readonly parts: readonly string[];
  readonly query: Readonly<Record<string, string | undefined>>;
}

export type Query = Record<string, unknown>;

/** Empty values are left out, and lists are JSON text. */
export function withQuery(path: string, query: Query = {}): string {
  const given = Object.entries(query).filter(([, value]) => value !== undefined && value !== "");
  const text = new URLSearchParams(
    given.map(([name, value]) => [name, typeof value === "string" ? value : JSON.stringify(value)]),
  ).toString();
  return text ? `${path}?${text}` : path;
}

export const href = (parts: readonly string[], query?: Query) =>
  withQuery(`#/${parts.map(encodeURIComponent).join("/")}`, query);

function decode(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

function read(): Route {
  // A sign-in link's token leaves the address bar before anything is drawn.
  if (location.hash.startsWith("#token=")) {
    const token = decode(location.hash.slice("#token=".length));
    history.replaceState(null, "", "#/");
    signIn(token);
  }
  const [path = "", ...query] = location.hash.slice(1).split("?");
  return {
    parts: path.split("/").filter(Boolean).map(decode),
    query: Object.fromEntries(new URLSearchParams(query.join("?"))),
  };
}

export const route = new Signal(read());

addEventListener("hashchange", () => {
  route.value = read();
});

/** Changes the page's filters without adding to the history. */
export function refine(changes: Query): void {
  history.replaceState(null, "", href(route.value.parts, { ...route.value.query, ...changes }));
  route.value = read();
}

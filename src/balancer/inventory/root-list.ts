import { itemAt } from "../../base/lists.js";
import type { Root } from "../../format/wire/roots.js";
import { Wants } from "../plan/wants.js";

type Names = Pick<Root, "uuid" | "portableDataHash">;
/** How a root wants its blocks kept, and what was last confirmed. */
type Terms = Omit<Root, keyof Names | "manifest"> & { readonly want: number };

export const sameNames = (a: readonly string[], b: readonly string[]) =>
  a.length === b.length && a.every((name, at) => name === b[at]);

/** The roots of a pass without their manifests, by number. Most have the same terms, which are kept once. */
export class RootList {
  readonly wants = new Wants();
  /** What each root wants. */
  readonly wantOf: number[] = [];
  /** As text, which takes a third of the memory of objects. */
  readonly #names: string[] = [];
  readonly #terms: Terms[] = [];
  readonly #distinctTerms = new Map<string, Terms>();

  /** Returns the root's number. */
  add(root: Root): number {
    const terms = this.#termsOf(root);
    this.#terms.push(terms);
    this.wantOf.push(terms.want);
    return this.#names.push(JSON.stringify([root.uuid, root.portableDataHash])) - 1;
  }

  names(index: number): Names {
    const [uuid, portableDataHash] = JSON.parse(itemAt(this.#names, index));
    return { uuid, portableDataHash };
  }

  terms(index: number): Terms {
    return itemAt(this.#terms, index);
  }

  #termsOf({ released, replication, classes, confirmedReplication, confirmedClasses }: Root): Terms {
    const last = this.#terms.at(-1);
    const likeLast =
      last?.released === released &&
      last.replication === replication &&
      last.confirmedReplication === confirmedReplication &&
      sameNames(last.classes, classes) &&
      sameNames(last.confirmedClasses, confirmedClasses);
    if (likeLast) return last;
    const given = { released, replication, classes, confirmedReplication, confirmedClasses };
    const key = JSON.stringify(Object.values(given));
    const terms = this.#distinctTerms.get(key) ?? { ...given, want: this.wants.of(classes, replication) };
    this.#distinctTerms.set(key, terms);
    return terms;
  }
}

import { itemAt } from "../../base/lists.js";

/** How many replicas are wanted in each storage class, in order of class. */
export type Want = readonly { readonly storageClass: string; readonly copies: number }[];

export const NOT_WANTED = 0;

/** Numbers each distinct want, so that a block needs only an integer. */
export class Wants {
  readonly #wants: Want[] = [[]];
  readonly #numbers = new Map<string, number>();
  readonly #unions = new Map<number, number>();

  /** A root never wants nothing: that would read as "delete". */
  of(classes: readonly string[], replication: number): number {
    return this.#number(
      (classes.length > 0 ? classes : ["default"]).map((storageClass) => ({
        storageClass,
        copies: Math.max(1, replication),
      })),
    );
  }

  /** The higher of the two in each class. It is the same in any order of roots. */
  union(a: number, b: number): number {
    if (a === b || a === NOT_WANTED) return b;
    const pair = a * 2 ** 26 + b;
    let union = this.#unions.get(pair);
    if (union === undefined) {
      union = this.#number([...this.get(a), ...this.get(b)]);
      this.#unions.set(pair, union);
    }
    return union;
  }

  get(number: number): Want {
    return itemAt(this.#wants, number);
  }

  #number(needs: Want): number {
    const want = [...new Set(needs.map(({ storageClass }) => storageClass))].sort().map((storageClass) => ({
      storageClass,
      copies: Math.max(...needs.filter((need) => need.storageClass === storageClass).map(({ copies }) => copies)),
    }));
    const key = JSON.stringify(want);
    const number = this.#numbers.get(key) ?? this.#wants.push(want) - 1;
    this.#numbers.set(key, number);
    return number;
  }
}

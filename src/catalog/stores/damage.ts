import { KeepsweepError, quote } from "../../base/error.js";

const MAX_DAMAGE_NAMED = 1000;

/** Something in the catalog is not what was committed. The message has no id: it may be someone else's. */
export class Damage extends KeepsweepError {
  constructor(
    readonly table: string,
    /** Undefined where rows are gone, or can't be told. */
    readonly id: string | undefined,
    readonly problem = "can't be read",
  ) {
    super(
      "failed",
      `a record in the catalog's ${table} can't be read: an administrator should run \`keepsweep check\``,
    );
  }

  /** For administrators. */
  get description(): string {
    return `${this.table}: ${this.id === undefined ? "" : `${quote(this.id)} `}${this.problem}`;
  }
}

export type OnDamaged = (damage: Damage) => void;

/** For a query that can do without what is damaged. The store has noted it already. */
export const skip: OnDamaged = () => {};

/** For `.catch`: tells of damage and gives undefined. Any other error, or with nobody to tell, is rethrown. */
export function passingOver(onDamaged: OnDamaged | undefined): (error: unknown) => undefined {
  return (error) => {
    if (!onDamaged || !(error instanceof Damage)) throw error;
    onDamaged(error);
    return undefined;
  };
}

/** The damage that has been met, each once. */
export class DamageList {
  readonly #found = new Map<string, Damage>();
  /** Whether any of it could be any row. */
  unplaced = false;

  readonly note: OnDamaged = (damage) => {
    this.unplaced ||= damage.id === undefined;
    if (this.#found.size < MAX_DAMAGE_NAMED) this.#found.set(damage.description, damage);
  };

  get all(): string[] {
    return [...this.#found.keys()];
  }

  /** One line, or undefined if there is no damage. */
  get summary(): string | undefined {
    const [first, ...others] = this.all;
    return first && (others.length > 0 ? `${first}; and ${others.length} more` : first);
  }

  touches(table: string): boolean {
    return [...this.#found.values()].some((damage) => damage.table === table);
  }

  replaceWith(other: DamageList): void {
    this.#found.clear();
    for (const damage of other.#found.values()) this.note(damage);
    this.unplaced = other.unplaced;
  }
}

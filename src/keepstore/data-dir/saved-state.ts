import type { Controls, Mark } from "../../format/wire/pass.js";

export const STATE_FORMAT = 1;

export interface KnownVolume {
  /** The id in its marker. Null for a read-only volume that has none. */
  readonly identity: string | null;
  readonly held_blocks: boolean;
  readonly accepted: boolean;
  /** Digests of corrupt replicas that can't be set aside, because the volume is read-only. */
  readonly corrupt?: readonly string[];
}

/** What a keepstore remembers outside its volumes. Times are Unix milliseconds. */
export interface SavedState {
  readonly volumes: Readonly<Record<string, KnownVolume>>;
  readonly mark: Mark | null;
  readonly controls: Controls;
  /** Why the last pass stopped all trashing and deleting. */
  readonly held: string | null;
  readonly clock_jump_ms: number;
  readonly last_sweep_at: number | null;
  /** When the last whole scrub began. */
  readonly last_scrub_at: number | null;
  readonly first_started_at: number | null;
  /** Where the scrub in progress has got to. */
  readonly scrub: {
    readonly started_at: number;
    readonly done: readonly string[];
    readonly mount: string;
    readonly after: string;
  } | null;
}

export const BLANK_STATE: SavedState = {
  volumes: {},
  mark: null,
  controls: { paused: false, draining: [] },
  held: null,
  clock_jump_ms: 0,
  last_sweep_at: null,
  last_scrub_at: null,
  first_started_at: null,
  scrub: null,
};

import type { Controls, Mark } from "../../format/wire/pass.js";

export const STATE_FORMAT = 1;

export interface KnownVolume {
  /** The id in its marker. Null for a read-only volume that has none. */
  readonly identity: string | null;
  readonly held_blocks: boolean;
  readonly accepted: boolean;
  /** Digests of corrupt replicas that can't be set aside, because the volume is read-only. */
  readonly corrupt?: readonly string[];
  /** Why each of these replicas could not be read. They stay in place, and count again once they can be. */
  readonly unreadable?: Readonly<Record<string, string>>;
  /** Where the filesystem that held the volume was mounted. */
  readonly mount_point?: string;
  /** Set from the first meeting with an empty volume until the first write to it. */
  readonly unused?: boolean;
}

/** What a keepstore remembers outside its volumes. Times are Unix milliseconds. */
export interface SavedState {
  readonly volumes: Readonly<Record<string, KnownVolume>>;
  /** Of the latest pass. */
  readonly mark: Mark | null;
  /** A copy of what the volumes' notes say, for when a disk is replaced or can't be written. */
  readonly marks: readonly Mark[];
  readonly pause_changed_at: number;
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
  marks: [],
  pause_changed_at: 0,
  controls: { paused: false, draining: [] },
  held: null,
  clock_jump_ms: 0,
  last_sweep_at: null,
  last_scrub_at: null,
  first_started_at: null,
  scrub: null,
};

import { crc32 } from "node:zlib";
import { z } from "zod";
import { KeepsweepError } from "../../base/error.js";
import {
  type Evidence,
  laterPause,
  type Mark,
  type MarkExchange,
  markOfDamagedNote,
  type Pause,
} from "../../format/wire/pass.js";
import { markSchema, marksSchema, pauseSchema } from "../../service/http/schemas.js";
import type { Keepstore } from "../keepstore.js";
import type { Mount } from "../volumes/mount.js";

/** What tells the catalog from a copy of itself is kept in a note on each volume, where no restore reaches (invariant 14). */

const NOTE_FORMAT = 1;
/** Each catalog that has used a volume leaves one, until a person accepts another. */
const MAX_MARKS = 64;

const noteSchema = z.object({
  marks: marksSchema,
  pass: markSchema.nullable(),
  pause: pauseSchema,
});
type Note = z.infer<typeof noteSchema>;

export interface Recalled extends Evidence {
  /** Why a volume's note could not be read, by its UUID. */
  readonly unread: ReadonlyMap<string, unknown>;
  readonly read: readonly Mount[];
}

export const pauseOf = ({ saved: { value } }: Keepstore): Pause => ({
  paused: value.controls.paused,
  changed_at: value.pause_changed_at,
});

function parseNote(text: string, volume: string): Note {
  let parsed: { format?: unknown } | undefined;
  try {
    parsed = JSON.parse(text);
  } catch {
    parsed = undefined;
  }
  if (typeof parsed?.format === "number" && parsed.format > NOTE_FORMAT) {
    throw new KeepsweepError("invalid", `its marks have format ${parsed.format}: upgrade Keepsweep`);
  }
  const marks = [markOfDamagedNote(volume, crc32(text))];
  return noteSchema.safeParse(parsed).data ?? { marks, pass: null, pause: { paused: false, changed_at: 0 } };
}

const distinct = (marks: readonly Mark[]) => [...new Map(marks.map((mark) => [mark.nonce, mark])).values()];

/** Reads every note, and takes over a later pass or pause than `DataDir` knows of. */
export async function recallEvidence(keepstore: Keepstore): Promise<Recalled> {
  const { saved, mounts, config } = keepstore;
  const [read, notes, unread] = [[] as Mount[], [] as Note[], new Map<string, unknown>()];
  const readOne = async (mount: Mount) => {
    await mount.requireOnline();
    const text = await mount.volume.readNote();
    if (text !== undefined) notes.push(parseNote(text, mount.uuid));
    // A volume that has just gone has no note either.
    else await mount.requireOnline();
    read.push(mount);
  };
  const noted = config.Keepsweep.Catalog === "arvados" ? [] : mounts;
  await Promise.all(noted.map((mount) => readOne(mount).catch((error) => unread.set(mount.uuid, error))));

  const own = pauseOf(keepstore);
  const pause = notes.reduce((later, note) => laterPause(later, note.pause), own);
  if (pause.paused !== own.paused || pause.changed_at !== own.changed_at) await savePause(keepstore, pause);
  const passes = notes.flatMap((note) => note.pass ?? []);
  if (saved.value.mark) passes.push(saved.value.mark);
  for (const pass of passes) if (pass.sequence > (keepstore.latestPass?.sequence ?? -1)) keepstore.latestPass = pass;
  const marks = [...saved.value.marks, ...notes.flatMap((note) => note.marks), ...passes];
  return { marks: distinct(marks), pause: pauseOf(keepstore), complete: unread.size === 0, unread, read };
}

export function savePause({ saved }: Keepstore, { paused, changed_at }: Pause): Promise<void> {
  return saved.update({ controls: { ...saved.value.controls, paused }, pause_changed_at: changed_at });
}

/** Writes what this keepstore knows now to every volume that can take it. One that can't is a trouble, and no failure. */
export function leaveEvidence(keepstore: Keepstore, { mark, supersedes = [] }: MarkExchange = {}): Promise<void> {
  const { saved, troubles } = keepstore;
  return keepstore.oneNoteAtATime(async () => {
    const { marks: found, read } = await recallEvidence(keepstore);
    const kept = found.filter(({ nonce }) => !supersedes.some((old) => old.nonce === nonce));
    const marks = distinct(mark ? [...kept, mark] : kept).slice(-MAX_MARKS);
    const text = `${JSON.stringify({ format: NOTE_FORMAT, marks, pass: keepstore.latestPass ?? null, pause: pauseOf(keepstore) })}\n`;
    const write = (mount: Mount) =>
      troubles.minding(`writing the catalog's marks to volume ${mount.uuid}`, mount.volume.writeNote(text));
    const writing = read.filter(({ allowWrite }) => allowWrite).map(write);
    await Promise.allSettled([...writing, saved.update({ marks })]);
  });
}

export async function exchangeMarks(keepstore: Keepstore, exchange: MarkExchange): Promise<Evidence> {
  if (exchange.mark) await leaveEvidence(keepstore, exchange);
  const { marks, pause, complete } = await recallEvidence(keepstore);
  return { marks, pause, complete, now_ms: keepstore.clock.now() };
}

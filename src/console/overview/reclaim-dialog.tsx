import { useState } from "preact/hooks";
import { formatBytes, formatCount } from "../../base/bytes.js";
import { KeepsweepError } from "../../base/error.js";
import type { Erased, Receipt, Reclaimed, ReclaimedRecord } from "../../format/api/reclaim.js";
import { useAction } from "../state/actions.js";
import { useAnswer } from "../state/answers.js";
import { call, ours } from "../state/catalog.js";
import { Button, Field } from "../ui/controls.js";
import { type Closable, Dialog } from "../ui/dialog.js";
import { Facts, Loaded, Messages } from "../ui/layout.js";

const NAMES_SHOWN = 10;

function namesOf(records: readonly ReclaimedRecord[]): string {
  const names = records.slice(0, NAMES_SHOWN).map(({ name, uuid, version }) => `${name || uuid} (v${version})`);
  return names.join(", ") + (records.length > NAMES_SHOWN ? `, and ${records.length - NAMES_SHOWN} more` : "");
}

const leftOver = (receipt: Receipt | null) =>
  [...(receipt?.pending ?? []), ...(receipt?.kept ?? [])]
    .map(({ volume, reason }) => ` Not yet on ${volume}: ${reason}.`)
    .join("");

/** What can't be undone takes a typed word. */
function useTyped(word: string) {
  const [typed, setTyped] = useState("");
  return [
    typed.trim().toLowerCase() === word,
    <Field key={word} label={`Type ${word} to go ahead`} value={typed} onEdit={setTyped} />,
  ] as const;
}

/** Without `ids`, all that is trashed or released in the workspaces that the user manages. */
export function ReclaimDialog({ ids, close }: { ids?: readonly string[] } & Closable) {
  const plan = useAnswer<Reclaimed>(ours(["reclaim"]), { json: { ids, dry_run: true }, once: true });
  const [isTyped, field] = useTyped("reclaim");
  async function work() {
    const done = await call<Reclaimed>("POST", ours(["reclaim"]), { ids, as_of: plan.data?.as_of });
    const freed = done.receipt?.verified.reduce((sum, { bytes }) => sum + bytes, done.trash_bytes) ?? 0;
    return `Freed ${formatBytes(freed)}.${leftOver(done.receipt)}${done.more ? " There is more to reclaim." : ""}`;
  }
  const isPossible = plan.data && !plan.data.waiting && plan.data.records.length + plan.data.trash_bytes > 0;
  return (
    <Dialog
      title="Reclaim space now?"
      close={close}
      confirm={Boolean(isPossible && isTyped) && { text: "Reclaim", look: "danger", work }}
    >
      <Loaded from={plan} waiting="Working out what that frees…">
        {({ records, held, waiting, bytes, shared_bytes, trash_bytes }) => (
          <>
            <Messages
              tone="warn"
              texts={[waiting, ...held.map(({ name, by }) => `${name} stays: it is held by ${by}.`)]}
            />
            <Facts
              facts={{
                Deletes: records.length > 0 ? namesOf(records) : "no record",
                "Frees, over all replicas": formatBytes(bytes + trash_bytes),
                "Stays, shared with others": formatBytes(shared_bytes),
              }}
            />
          </>
        )}
      </Loaded>
      {isPossible && <p>None of it can be restored or recovered afterwards.</p>}
      {isPossible && field}
    </Dialog>
  );
}

export function EraseDialog({ uuid, close }: { uuid: string } & Closable) {
  const [path, setPath] = useState("");
  const [plan, setPlan] = useState<Erased>();
  const [isTyped, field] = useTyped("erase");
  const ask = (dry_run: boolean) =>
    call<Erased>("POST", ours(["collections", uuid, "erase"]), { path: path || undefined, dry_run });
  const look = useAction({ inPlace: true });
  async function work() {
    const done = await ask(false);
    const limits = ` An erase can't reach: ${done.out_of_reach.join("; ")}.`;
    if (done.gone)
      return `It is verified gone from ${formatCount(done.receipt?.verified.length ?? 0, "volume")}.${limits}`;
    setPlan(undefined);
    throw new KeepsweepError(
      "failed",
      `It is out of this collection, but not all gone.${leftOver(done.receipt)} ${remainder(done).join(" ")}`,
    );
  }
  function edit(text: string) {
    setPath(text);
    setPlan(undefined);
  }
  return (
    <Dialog
      title="Erase for good?"
      close={close}
      confirm={Boolean(plan && !plan.waiting && isTyped) && { text: "Erase", look: "danger", work }}
    >
      <Field label="File or folder" hint="Leave it empty to erase the whole collection." value={path} onEdit={edit} />
      <Button inactive={look.busy} onPress={() => look.run(() => ask(true).then(setPlan))}>
        Show what would go
      </Button>
      <Messages tone="bad" texts={[look.error]} />
      {plan && (
        <>
          <Messages tone="warn" texts={[plan.waiting, ...remainder(plan)]} />
          <Facts
            facts={{
              [path ? "Rewrites" : "Deletes"]: namesOf(plan.records),
              Removes: formatCount(plan.blocks, "block"),
            }}
          />
          {field}
        </>
      )}
    </Dialog>
  );
}

const remainder = ({ also_at, also_in, also_elsewhere, unused_bytes }: Erased) => [
  unused_bytes > 0
    ? `Its other blocks hold ${formatBytes(unused_bytes)} that none of its files has: \`keepsweep erase --unused\` erases that.`
    : "",
  also_at.length > 0 ? `The same bytes stay as ${also_at.join(", ")}.` : "",
  also_in.length > 0 ? `The same blocks stay in ${namesOf(also_in)}.` : "",
  also_elsewhere ? "The same blocks stay in records that are not listed here." : "",
];

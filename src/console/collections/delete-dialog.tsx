import { useState } from "preact/hooks";
import { formatBytes, formatCount } from "../../base/bytes.js";
import type { Freeing } from "../../format/api/explain.js";
import { useAnswer } from "../state/answers.js";
import { arvados, call, ours } from "../state/catalog.js";
import { type Closable, Dialog } from "../ui/dialog.js";
import { Facts, Loaded, Messages } from "../ui/layout.js";
import { departureText, nameOf } from "../ui/text.js";
import type { Collection } from "./requests.js";

export function DeleteDialog({ collections: given, close }: { collections: readonly Collection[] } & Closable) {
  // The set that is deleted is the one that was weighed, whatever the page behind does meanwhile.
  const [collections] = useState(given);
  const freeing = useAnswer<Freeing>(ours(["frees"]), {
    json: { ids: collections.map(({ uuid }) => uuid) },
    once: true,
  });
  const named = (uuid: string) =>
    JSON.stringify(nameOf(collections.find((one) => one.uuid === uuid) ?? { uuid, name: null }));
  const what =
    collections.length === 1 ? named(collections[0]?.uuid ?? "") : formatCount(collections.length, "collection");
  const [done] = useState(new Set<string>());
  async function work() {
    // A link's target is refused until its source has gone, so refusals get another turn while others succeed.
    while (done.size < collections.length) {
      const [before, refusals] = [done.size, [] as unknown[]];
      for (const { uuid } of collections.filter((one) => !done.has(one.uuid))) {
        await call("DELETE", arvados(["collections", uuid])).then(
          () => done.add(uuid),
          (error) => refusals.push(error),
        );
      }
      if (done.size === before) throw refusals[0];
    }
    return `Moved ${what} to the trash.`;
  }
  // An estimate that fails must not keep anyone from freeing a full disk.
  const mayDelete = freeing.error !== undefined || freeing.data?.held.length === 0;
  return (
    <Dialog
      title={`Delete ${what}?`}
      close={close}
      confirm={mayDelete && { text: "Move to the trash", look: "danger", work }}
    >
      <Loaded from={freeing} waiting="Working out what that frees…">
        {(data) => (
          <>
            <Messages
              tone="warn"
              texts={[
                ...data.held.map(({ uuid, by }) => `${named(uuid)} can't be deleted while it is held by ${by}.`),
                ...data.caveats,
              ]}
            />
            <Facts
              facts={{
                "Frees, over all replicas": <span class="figure">{formatBytes(data.freed_bytes)}</span>,
                "Stays, shared with others": <span class="figure">{formatBytes(data.shared_bytes)}</span>,
                "Space comes back": data.freed_bytes > 0 && departureText(data),
              }}
            />
          </>
        )}
      </Loaded>
      {mayDelete && (
        <p class="muted">Old versions go too. You can restore from the trash until the date shown there.</p>
      )}
    </Dialog>
  );
}

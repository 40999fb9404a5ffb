import type { ChainStep } from "../../format/api/explain.js";
import { href } from "../state/route.js";
import { dayOf, Prose } from "../ui/text.js";

const KINDS: Record<ChainStep["kind"], string> = {
  version: "Old version",
  collection: "Collection",
  released: "Released manifest",
  write: "Recent write",
  pin: "Pin",
  link: "Link",
  bundle: "Bundle item",
  lease: "Lease",
  hidden: "Not yours to see",
};

/** Each chain is a row of boxes, with arrows from the keeper to what it keeps. */
export function Chains({ subject, chains }: { subject: string; chains: readonly (readonly ChainStep[])[] }) {
  return (
    <>
      {chains.map((steps, at) => (
        <ol key={at} class="chain" aria-label={`Reason ${at + 1}`}>
          <li class="subject">{subject}</li>
          {steps.map(({ kind, uuid, text, until }, step) => (
            <li key={step} data-kind={kind}>
              <strong>
                {uuid?.includes("-4zz18-") && kind !== "released" ? (
                  <a href={href(["collections", uuid])}>{KINDS[kind]}</a>
                ) : (
                  KINDS[kind]
                )}
              </strong>
              <Prose text={text} />
              {until && <small>until {dayOf(until)}</small>}
            </li>
          ))}
        </ol>
      ))}
    </>
  );
}

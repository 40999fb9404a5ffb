import { useEffect, useErrorBoundary, useLayoutEffect, useRef } from "preact/hooks";
import { messageOf } from "../base/error.js";
import { CollectionPage } from "./collections/collection-page.js";
import { ListPage } from "./collections/list-page.js";
import { OverviewPage } from "./overview/overview-page.js";
import { RetentionPage } from "./retention/retention-page.js";
import { toast } from "./state/actions.js";
import { href, type Route, route } from "./state/route.js";
import { useSession } from "./state/session.js";
import { useSignal } from "./state/signal.js";
import { switchTheme, theme } from "./state/theme.js";
import { signOut } from "./state/token.js";
import { Button } from "./ui/controls.js";
import { Empty, Page, Tabs } from "./ui/layout.js";
import { Prose } from "./ui/text.js";
import { WhyPage } from "./why/why-page.js";

const SECTIONS = { "": "Overview", collections: "Collections", trash: "Trash", why: "Why", retention: "Retention" };
const TOAST_MS = 10_000;

/** What surrounds every page. */
export function Shell() {
  const [here, { user, clusterId }, main] = [useSignal(route), useSession(), useRef<HTMLElement>(null)];
  const [section = "", id = ""] = here.parts;
  // Retention's tabs are one page, and the focus stays on them.
  const page = section === "retention" ? section : `${section}/${id}`;
  const shown = useRef(page);
  useLayoutEffect(() => {
    if (shown.current === page) return;
    shown.current = page;
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [page]);
  const tabs = Object.entries(SECTIONS).map(([name, title]) => ({
    title,
    href: href([name]),
    current: name === section,
  }));
  return (
    <>
      <button type="button" class="skip" onClick={() => main.current?.focus()}>
        Skip to the page
      </button>
      <header class="bar">
        <div class="brand">
          <img src="console/icon.svg" alt="" width="24" height="24" />
          Keepsweep
        </div>
        <Tabs label="Sections" tabs={tabs} />
        <div class="row">
          <span class="muted user">{user.username}</span>
          <Button look="small" onPress={switchTheme}>
            {useSignal(theme) === "dark" ? "Light" : "Dark"}
          </Button>
          <Button look="small" onPress={() => signOut()}>
            Sign out
          </Button>
        </div>
      </header>
      <main ref={main} tabIndex={-1}>
        <Contained key={page} {...here} />
      </main>
      <footer class="colophon muted">
        Cluster {clusterId} · Dates are in UTC · <a href="keepsweep/v1/openapi.json">OpenAPI description</a>
      </footer>
      <Toast />
    </>
  );
}

/** A page that can't be drawn leaves the others within reach. */
function Contained({ parts: [section, id], query }: Route) {
  const [fault] = useErrorBoundary((error) => console.error(error));
  if (fault)
    return (
      <Page title="This page can't be shown" note={`${messageOf(fault)}. Reload, in case the catalog was upgraded.`} />
    );
  if (section === undefined) return <OverviewPage />;
  if (section === "collections" && id) return <CollectionPage id={id} query={query} />;
  if (section === "collections" || section === "trash") return <ListPage trashed={section === "trash"} query={query} />;
  if (section === "why") return <WhyPage id={id} />;
  if (section === "retention") return <RetentionPage tab={id} query={query} />;
  return (
    <Page title="No such page">
      <Empty title="This address leads nowhere">
        Start again from the <a href="#/">overview</a>.
      </Empty>
    </Page>
  );
}

/** Good news goes by itself, and a failure stays until it is dismissed. */
function Toast() {
  const message = useSignal(toast);
  const dismiss = () => {
    toast.value = null;
  };
  useEffect(() => dismiss, []);
  useEffect(() => {
    const timer = message?.failed === false ? setTimeout(dismiss, TOAST_MS) : undefined;
    return () => clearTimeout(timer);
  }, [message]);
  return (
    <div class="toast" role="status">
      {message && (
        <div class={`banner ${message.failed ? "bad" : "good"}`}>
          <Prose text={message.text} />
          <Button look="small" onPress={dismiss}>
            Dismiss
          </Button>
        </div>
      )}
    </div>
  );
}

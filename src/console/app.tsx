import { useMemo, useState } from "preact/hooks";
import type { UserRecord, WorkspaceRecord } from "../format/api/records.js";
import { Shell } from "./shell.js";
import { useAnswer } from "./state/answers.js";
import { arvados, type Items, ours } from "./state/catalog.js";
import { Session, SessionContext } from "./state/session.js";
import { useSignal } from "./state/signal.js";
import { credentials, signIn } from "./state/token.js";
import { Field, Form } from "./ui/controls.js";
import { Loaded, Messages, Page } from "./ui/layout.js";

/** Nothing that one token loaded outlives it. */
export function App() {
  const { token, refusal } = useSignal(credentials);
  return token ? <SignedIn key={token} /> : <SignIn refusal={refusal} />;
}

function SignIn({ refusal }: { refusal: string | undefined }) {
  const [token, setToken] = useState("");
  return (
    <main class="sign-in card">
      <img src="console/icon.svg" alt="" width="40" height="40" />
      <Page title="Sign in" note="Keepsweep keeps your token in this tab, until you sign out or close it.">
        <Form onSend={() => signIn(token)}>
          <Messages tone="bad" texts={[refusal]} />
          <Field label="Token" type="password" required value={token} onEdit={setToken} />
          <button type="submit" class="primary">
            Sign in
          </button>
        </Form>
        <p class="muted">
          No token at hand? <code>keepsweep console</code> prints a link that signs you in.
        </p>
      </Page>
    </main>
  );
}

function SignedIn() {
  const user = useAnswer<UserRecord>(arvados(["users", "current"]), { once: true });
  const workspaces = useAnswer<Items<WorkspaceRecord>>(user.data ? ours(["workspaces"]) : null, { once: true });
  const users = useAnswer<Items<UserRecord>>(user.data?.is_admin ? ours(["users"]) : null, { once: true });
  const session = useMemo(
    () => user.data && workspaces.data && new Session(user.data, workspaces.data.items, users.data?.items ?? []),
    [user.data, workspaces.data, users.data],
  );
  if (!session) {
    return (
      <main>
        <Loaded<unknown> from={user.data ? workspaces : user} waiting="Signing in…">
          {() => null}
        </Loaded>
      </main>
    );
  }
  return (
    <SessionContext.Provider value={session}>
      <Shell />
    </SessionContext.Provider>
  );
}

import { createHmac } from "node:crypto";
import type { Dispatcher } from "undici";
import { formatCount } from "../../../base/bytes.js";
import type { Config } from "../../../config/config.js";
import type { Runtime } from "../../../service/runtime.js";
import type { Courier, Digest } from "./outbox.js";

type Settings = Config["Keepsweep"]["Retention"];

const TIMEOUT_MS = 20_000;
const MAX_NOTICES_IN_MAIL = 500;

export function couriersOf(runtime: Runtime, connections: Dispatcher): Courier[] {
  const { Mail, Webhook } = runtime.config.Keepsweep.Retention;
  return [
    ...(Mail ? [mailCourier(runtime.config, Mail)] : []),
    ...(Webhook ? [webhookCourier(runtime, Webhook, connections)] : []),
  ];
}

function mailCourier(config: Config, mail: NonNullable<Settings["Mail"]>): Courier {
  const server = {
    host: mail.Host,
    port: mail.Port,
    secure: mail.Security === "tls",
    requireTLS: mail.Security === "starttls",
    ignoreTLS: mail.Security === "none",
    auth: mail.Username ? { user: mail.Username, pass: mail.Password } : undefined,
    connectionTimeout: TIMEOUT_MS,
    greetingTimeout: TIMEOUT_MS,
    socketTimeout: TIMEOUT_MS,
    disableFileAccess: true,
    disableUrlAccess: true,
  };
  const addressOf = ({ email }: Digest["owner"]) => email ?? mail.FallbackTo;
  return {
    channel: "mail",
    obstacle: (owner) =>
      addressOf(owner) ? undefined : `${owner.username} has no mail address: set one, or set Mail.FallbackTo`,
    async send(digest) {
      const transport = (await import("nodemailer")).createTransport(server);
      const headers = { "Auto-Submitted": "auto-generated" };
      await transport.sendMail({ from: mail.From, to: addressOf(digest.owner), headers, ...compose(config, digest) });
    },
  };
}

/** Plain text, with nobody's words in a header. */
function compose({ ClusterID, Services }: Config, { owner, notices }: Digest): { subject: string; text: string } {
  const trashed = notices.filter(({ kind }) => kind === "trashed").length;
  const news = [
    ...(trashed < notices.length ? [`${formatCount(notices.length - trashed, "unused version")} will expire`] : []),
    ...(trashed > 0 ? [`${formatCount(trashed, "unused version")} went to the trash`] : []),
  ];
  const unlisted = notices.length - MAX_NOTICES_IN_MAIL;
  const console = Services.Controller.ExternalURL && `, and so does the console at ${Services.Controller.ExternalURL}`;
  const paragraphs = [
    `For ${owner.username}:`,
    ...notices.slice(0, MAX_NOTICES_IN_MAIL).map(({ message }) => message),
    ...(unlisted > 0 ? [`There are ${unlisted} more.`] : []),
    `\`keepsweep notices\` lists them all${console}`,
  ];
  return { subject: `Keepsweep ${ClusterID}: ${news.join(", and ")}`, text: `${paragraphs.join("\n\n")}\n` };
}

function webhookCourier(
  { config, clock }: Runtime,
  webhook: NonNullable<Settings["Webhook"]>,
  connections: Dispatcher,
): Courier {
  const { origin, pathname, search } = new URL(webhook.URL);
  return {
    channel: "webhook",
    async send(digest, signal) {
      const body = JSON.stringify({ format: 1, cluster_id: config.ClusterID, ...digest });
      const timestamp = String(Math.floor(clock.now() / 1000));
      const signature = createHmac("sha256", webhook.Secret).update(`${timestamp}.${body}`).digest("hex");
      const reply = await connections.request({
        origin,
        path: pathname + search,
        method: "POST",
        headers: {
          "content-type": "application/json",
          "x-keepsweep-timestamp": timestamp,
          "x-keepsweep-signature": `sha256=${signature}`,
        },
        body,
        signal,
        headersTimeout: TIMEOUT_MS,
        bodyTimeout: TIMEOUT_MS,
      });
      reply.body.on("error", () => {}).destroy();
      if (reply.statusCode >= 300) throw new Error(`the webhook answered ${reply.statusCode}`);
    },
  };
}

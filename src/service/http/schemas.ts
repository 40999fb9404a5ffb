import { Readable } from "node:stream";
import type { FastifyInstance, FastifyReply } from "fastify";
import type { ZodTypeProvider } from "fastify-type-provider-zod";
import { z } from "zod";
import { KeepsweepError, messageOf } from "../../base/error.js";
import { DOUBT_KINDS } from "../../format/wire/pass.js";
import { checkHexPrefix } from "../../format/wire/replica-records.js";
import type { Logger } from "../log.js";

/** Routes whose zod schemas give validation, types and the OpenAPI description. */
export type Api = ReturnType<typeof withSchemas>;

export function withSchemas(app: FastifyInstance) {
  app.setValidatorCompiler(({ schema }) => (input) => {
    try {
      return { value: validated(schema as z.ZodType, input ?? {}) };
    } catch (error) {
      return { error: error as Error };
    }
  });
  return app.withTypeProvider<ZodTypeProvider>();
}

export function validated<S extends z.ZodType>(schema: S, input: unknown): z.output<S> {
  const result = schema.safeParse(input);
  if (result.success) return result.data;
  const [issue] = result.error.issues;
  const where = issue?.path.length ? `${issue.path.join(".").slice(0, 200)}: ` : "";
  throw new KeepsweepError("invalid", `${where}${issue?.message.slice(0, 500)}`);
}

/** Text that one of our parsers turns into a value. */
export function parsedText<T>(parse: (text: string) => T) {
  return z.string().transform((text, context) => {
    try {
      return parse(text);
    } catch (error) {
      context.addIssue(messageOf(error));
      return z.NEVER;
    }
  });
}

export const markSchema = z.object({ sequence: z.int().min(0), nonce: z.string().min(1).max(64) });
export const pauseSchema = z.object({ paused: z.boolean(), changed_at: z.int().min(0) });
export const digestSchema = z.string().regex(/^(?:[0-9a-f]{32}){1,2}$/);
export const marksSchema = z.array(markSchema).max(10_000);
export const doubtKindsSchema = z.array(z.enum(DOUBT_KINDS)).max(DOUBT_KINDS.length);
export const passRequestSchema = z.strictObject({
  dry_run: z.boolean().optional(),
  accept: doubtKindsSchema.optional(),
  prefix: parsedText(checkHexPrefix).optional(),
});

/**
 * A failure before the first chunk is an ordinary error reply. A later one breaks the connection, and is logged.
 * `onSent` is told of chunks that the system has taken, and that are no longer needed.
 */
export async function sendChunks(
  reply: FastifyReply,
  chunks: AsyncGenerator<Buffer>,
  log?: Logger,
  taken?: Buffer,
  onSent?: (chunk: Buffer) => void,
): Promise<FastifyReply> {
  const first = taken ? { value: taken } : await chunks.next();
  const unsent: Buffer[] = [];
  let unsentBytes = 0;
  function push({ done, value }: IteratorResult<Buffer>): void {
    const queuedBytes = body.readableLength + reply.raw.writableLength;
    for (let oldest = unsent[0]; oldest && unsentBytes - oldest.length >= queuedBytes; oldest = unsent[0]) {
      unsentBytes -= oldest.length;
      unsent.shift();
      onSent?.(oldest);
    }
    if (!done) {
      unsent.push(value);
      unsentBytes += value.length;
    }
    body.push(done ? null : value);
  }
  const body = new Readable({
    read() {
      chunks.next().then(push, (error) => {
        log?.error({ request: reply.request.id, error: messageOf(error) }, "reply broke off");
        this.destroy(error);
      });
    },
    destroy(error, done) {
      const finish = () => done(error);
      chunks.return(undefined).then(finish, finish);
    },
  });
  push(first);
  if (reply.raw.destroyed) body.destroy();
  return reply.send(body);
}

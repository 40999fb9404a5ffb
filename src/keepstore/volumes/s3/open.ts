import { S3Client } from "@aws-sdk/client-s3";
import { KeepsweepError } from "../../../base/error.js";
import type { S3Parameters } from "../../../config/volumes.js";
import type { Runtime } from "../../../service/runtime.js";
import type { Volume } from "../volume.js";
import { BucketVolume } from "./bucket-volume.js";
import { SdkBucket } from "./sdk-bucket.js";

const MOST_CONNECTIONS = 256;

/** Sends nothing yet: a bucket that can't be reached is an offline volume, not a keepstore that won't start. */
export async function openS3Volume(
  parameters: S3Parameters,
  options: { spoolFolder: string; blobTrashLifetimeMs: number; blobSigningTtlMs: number },
  runtime: Runtime,
): Promise<Volume> {
  // Arvados files spell "the default" as 0.
  const bucket = new SdkBucket(connect(parameters), parameters.Bucket, parameters.IndexPageSize || 1000, runtime);
  const settings = {
    ...options,
    prefixLength: parameters.PrefixLength,
    raceWindowMs: parameters.RaceWindow || 24 * 3_600_000,
    unsafeDelete: parameters.UnsafeDelete,
  };
  return new BucketVolume(bucket, settings, runtime);
}

function connect(parameters: S3Parameters): S3Client {
  const { Bucket, Endpoint, Region, AccessKeyID, SecretAccessKey } = parameters;
  const refuse = (problem: string) => new KeepsweepError("invalid", `the volume in bucket ${Bucket} ${problem}`);
  if (!Endpoint && !Region) throw refuse("needs a Region (for AWS) or an Endpoint (for another server)");
  if (Endpoint && !(/^https?:\/\/[^@]+$/i.test(Endpoint) && URL.canParse(Endpoint))) {
    throw refuse("needs an Endpoint like https://s3.example.org, without a password");
  }
  if (!AccessKeyID !== !SecretAccessKey) throw refuse("needs both AccessKeyID and SecretAccessKey, or neither");
  // The SDK's notice about its future releases is for us, not for an operator's log.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";
  const agent = { keepAlive: true, maxSockets: MOST_CONNECTIONS };
  return new S3Client({
    region: Region || "us-east-1",
    endpoint: Endpoint || undefined,
    forcePathStyle: parameters.UsePathStyle,
    credentials: AccessKeyID ? { accessKeyId: AccessKeyID, secretAccessKey: SecretAccessKey } : undefined,
    maxAttempts: 1,
    // A block's name is its checksum, and many servers store the SDK's checksum framing as if it were data.
    requestChecksumCalculation: "WHEN_REQUIRED",
    responseChecksumValidation: "WHEN_REQUIRED",
    // Its warnings would go to the console, between our JSON lines. Every failure is thrown as well.
    logger: { debug() {}, info() {}, warn() {}, error() {} },
    requestHandler: {
      connectionTimeout: parameters.ConnectTimeout || 60_000,
      socketTimeout: parameters.ReadTimeout || 600_000,
      httpAgent: agent,
      httpsAgent: agent,
    },
  });
}

// node-opcua, worked by a test: one JSON request a line in, one "=> JSON" line out.
// The first argument is a folder for its certificates.
const readline = require("node:readline");
const ua = require("node-opcua-client");
const { OPCUACertificateManager } = require("node-opcua-certificate-manager");

const certificates = new OPCUACertificateManager({ rootFolder: process.argv[2] });
const links = {};
const plain = ({ dataType, value }) =>
  dataType === ua.DataType.Int64 ? value[0] * 2 ** 32 + value[1] : value;
const reading = (found) => [plain(found.value), found.statusCode.name];
const variant = ([type, value]) => ({ dataType: ua.DataType[type], value });

const requests = {
  async trust(path) {
    await certificates.initialize();
    await certificates.trustCertificate(require("node:fs").readFileSync(path));
  },

  async connect(link, url, userName, password, policy) {
    const client = ua.OPCUAClient.create({
      applicationName: "scada",
      clientCertificateManager: certificates,
      securityMode: ua.MessageSecurityMode.SignAndEncrypt,
      securityPolicy: ua.SecurityPolicy[policy],
      connectionStrategy: { maxRetry: 0 },
      defaultTransactionTimeout: 60000,
      requestedSessionTimeout: 120000,
    });
    await client.connect(url);
    try {
      const user = { type: ua.UserTokenType.UserName, userName, password };
      links[link] = { session: await client.createSession(user), seen: {}, lost: false };
    } catch (error) {
      await client.disconnect();
      return error.message;
    }
    for (const event of ["connection_lost", "close"]) client.on(event, () => (links[link].lost = true));
    return "Good";
  },

  // Every node below `nodeId`, as {browse path: node id}.
  async browse(link, nodeId, path = "") {
    const found = {};
    const { references } = await links[link].session.browse({
      nodeId,
      referenceTypeId: "HierarchicalReferences",
      includeSubtypes: true,
      resultMask: 63,
    });
    for (const { nodeId, browseName } of references.filter((r) => r.nodeId.namespace > 0)) {
      const below = `${path}/${browseName.name}`;
      found[below] = nodeId.toString();
      Object.assign(found, await requests.browse(link, nodeId, below));
    }
    return found;
  },

  async read(link, nodeId) {
    return reading(await links[link].session.read({ nodeId }));
  },

  async subscribe(link, nodeIds) {
    const { session, seen } = links[link];
    const subscription = await session.createSubscription2({
      requestedPublishingInterval: 100,
      requestedLifetimeCount: 3000,
      requestedMaxKeepAliveCount: 20,
      publishingEnabled: true,
    });
    for (const nodeId of nodeIds) {
      seen[nodeId] = [];
      const item = { nodeId, attributeId: ua.AttributeIds.Value };
      ua.ClientMonitoredItem.create(subscription, item, { queueSize: 100 }, ua.TimestampsToReturn.Both)
        .on("changed", (found) => seen[nodeId].push(reading(found)));
    }
  },

  seen: (link, nodeId) => links[link].seen[nodeId],
  lost: (link) => links[link].lost,

  async write(link, nodeId, value) {
    const write = { nodeId, attributeId: ua.AttributeIds.Value, value: { value: variant(value) } };
    return (await links[link].session.write(write)).name;
  },

  async call(link, objectId, methodId, ...values) {
    const call = { objectId, methodId, inputArguments: values.map(variant) };
    return (await links[link].session.call(call)).statusCode.name;
  },
};

(async () => {
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const [name, ...values] = JSON.parse(line);
    console.log("=>", JSON.stringify((await requests[name](...values)) ?? null));
  }
  process.exit(0);
})();

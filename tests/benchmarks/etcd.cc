// A promise in etcd is a key, which is empty while it is pending. Each write is a transaction that
// compares the key's version, and the subscriber watches every key.

#include "peers.pb.h"
#include "tests/benchmarks/channel.h"

namespace promised::bench {
namespace {

// A key has version 0 before its create, and 1 before its resolve.
StartCall PutAtVersion(const Tally& tally, int version) {
  return [&tally, version](Channel& channel, std::uint64_t number, std::function<void()> done) {
    peers::EtcdTxn request;
    request.mutable_compare()->set_key(tally.Id(number));
    request.mutable_compare()->set_version(version);
    request.mutable_success()->mutable_put()->set_key(request.compare().key());
    if (version == 1) request.mutable_success()->mutable_put()->set_value(tally.Value(number));
    channel.Call<peers::EtcdTxnResponse>("/etcdserverpb.KV/Txn", request,
                                         [done = std::move(done)](const auto& response) {
                                           Require(response.succeeded(), "txn refused");
                                           done();
                                         });
  };
}

std::jthread SubscribeToEtcd(const std::string& address, Tally& tally) {
  peers::EtcdWatch request;
  request.mutable_create()->set_key("0");
  request.mutable_create()->set_end("g");
  return Subscribe<peers::EtcdWatchResponse>(address, "/etcdserverpb.Watch/Watch", request,
                                             [&tally](const auto& response) {
                                               for (const auto& event : response.events()) {
                                                 const auto& pair = event.pair();
                                                 if (!pair.value().empty())
                                                   tally.Deliver(pair.key(), pair.value());
                                               }
                                             });
}

}  // namespace

Figures EtcdCallers(const Target& target) {
  Tally tally(target.extent);
  const std::jthread subscriber = SubscribeToEtcd(target.address, tally);
  return RunCallers(target, tally, PutAtVersion(tally, 0), PutAtVersion(tally, 1));
}

Figures EtcdLatency(const Target& target) {
  Tally tally(target.extent);
  const std::jthread subscriber = SubscribeToEtcd(target.address, tally);
  Channel channel(target.address);
  const auto put = [&](int version, std::uint64_t number) {
    PutAtVersion(tally, version)(channel, number, [] {});
    channel.Run();
  };
  return TimeDeliveries(
      tally, [&](std::uint64_t number) { put(0, number); },
      [&](std::uint64_t number) { put(1, number); });
}

}  // namespace promised::bench

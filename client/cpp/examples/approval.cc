// An approval races a timer:
//
//   approval expense/7 24h
//   promisectl resolve expense/7/approval ann      or      promisectl reject expense/7/approval no
//
// The timer and the race are on the server. So if this program or the server is killed and started
// again, the clock does not start over, and the winner stays the winner.

#include <exception>
#include <iostream>
#include <string>
#include <vector>

#include "promised/client.h"

namespace {

using promised::Client;
using promised::Promise;
using promised::Value;

Promise<std::string> Decide(Client client, std::string request, absl::Duration limit) {
  const std::vector<std::string> rivals = {request + "/approval", request + "/timer"};
  const auto race = promised::JoinOptions().Id(request + "/decision").CancelLosers();
  co_await All(client.Create(rivals[0]),
               client.Apply(promised::Operation::Timer(rivals[1], limit)));
  std::cout << "waiting for " << rivals[0] << '\n';
  try {
    const Value winner = co_await client.Race(rivals, race);
    // A timer fulfils with no value, and an approval with the approver's name.
    if (winner.form() == Value::Form::kNone) co_return "nobody approved in time";
    co_return "approved by " + std::string(winner.data());
  } catch (const promised::RemoteError& refusal) {
    co_return "refused: " + std::string(refusal.reason().data());
  }
}

}  // namespace

int main(int argc, char** argv) {
  absl::Duration limit;
  if (argc != 3 || !absl::ParseDuration(argv[2], &limit)) {
    std::cerr << "usage: approval REQUEST LIMIT, as in: approval expense/7 24h\n";
    return 2;
  }
  std::cout << std::unitbuf;
  promised::Loop loop;
  try {
    const std::string decision = loop.Wait(Decide(Client(), argv[1], limit));
    std::cout << decision << '\n';
  } catch (const std::exception& error) {
    std::cerr << "approval: " << error.what() << '\n';
    return 1;
  }
}

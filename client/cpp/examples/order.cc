// Three services complete an order. Start them in any order, each in its own terminal:
//
//   order payment
//   order warehouse
//   order checkout 42
//
// Any of them, or the server, may be killed and started again at any point. Every write names its
// promise, so doing it twice is harmless.

#include <exception>
#include <functional>
#include <iostream>
#include <string>
#include <utility>
#include <vector>

#include "promised/client.h"
#include "promised/timer.h"

namespace {

using promised::Client;
using promised::Json;
using promised::Promise;
using promised::Snapshot;

// Announces the order, and waits for both of the other services.
Promise<void> Checkout(Client client, std::string number) {
  const std::string order = "order/" + number;
  const auto step = promised::CreateOptions().Timeout(absl::Minutes(10));
  const auto announcement = promised::CreateOptions().Tag("event", "order-placed");
  co_await All(client.Create(order + "/paid", step), client.Create(order + "/packed", step),
               client.Create(order, announcement));
  co_await client.Resolve(order, "one teapot");
  std::cout << order << " is placed\n";

  const auto [payment, box] =
      co_await All(client.Get<Json>(order + "/paid"), client.Get<std::string>(order + "/packed"));
  std::cout << order << " is ready: paid " << payment.text << ", packed in " << box << '\n';
}

// Calls `handle` for every order that is placed. It starts from the oldest that the server keeps,
// so that none is missed while this service is down.
Promise<void> ServeOrders(Client client, std::function<void(const std::string&)> handle) {
  const promised::WatchOptions orders = {.tags = {{"event", "order-placed"}}, .after_revision = 0};
  const promised::Subscription subscription =
      client.Watch(orders, [handle = std::move(handle)](const Snapshot& placed) {
        if (placed.state() == promised::PromiseState::kFulfilled) handle(placed.id());
      });
  co_await subscription.done();
}

Promise<void> Payment(const Client& client) {
  return ServeOrders(client, [client](const std::string& order) {
    client.Resolve(order + "/paid", Json{R"({"eur":30})"}).Then([order] {
      std::cout << order << " is paid\n";
    });
  });
}

// Stands for work of this process that takes time, and might throw.
Promise<std::string> Pack() {
  co_await promised::Delay(absl::Milliseconds(50));
  co_return "box 7";
}

Promise<void> Warehouse(const Client& client) {
  return ServeOrders(client, [client](const std::string& order) {
    // The remote promise settles as the local one does.
    client.Resolve(order + "/packed", Pack()).Then([order] {
      std::cout << order << " is packed\n";
    });
  });
}

}  // namespace

int main(int argc, char** argv) {
  const std::vector<std::string> words(argv + 1, argv + argc);
  std::cout << std::unitbuf;
  promised::Loop loop;
  const Client client;
  try {
    if (words.size() == 2 && words[0] == "checkout") {
      loop.Wait(Checkout(client, words[1]));
    } else if (words.size() == 1 && words[0] == "payment") {
      loop.Wait(Payment(client));
    } else if (words.size() == 1 && words[0] == "warehouse") {
      loop.Wait(Warehouse(client));
    } else {
      std::cerr << "usage: order payment | order warehouse | order checkout NUMBER\n";
      return 2;
    }
  } catch (const std::exception& error) {
    std::cerr << "order: " << error.what() << '\n';
    return 1;
  }
}

// From the bytes on a socket to the response: the parser, the guards, every route, and the service.

#include <algorithm>

#include "absl/strings/str_replace.h"
#include "google/protobuf/text_format.h"
#include "proto/json/reader.h"
#include "proto/text/text.h"
#include "server/http/router.h"
#include "server/http/wire.h"
#include "tests/fuzz/small_server.h"

namespace promised::test {
namespace {

namespace http = server::http;

// Its bytes come a few at a time.
class ScriptedExchange final : public http::Exchange {
 public:
  ScriptedExchange(const std::string& all, std::string& unread, ManualScheduler& scheduler)
      : all_(all), unread_(unread), scheduler_(scheduler) {}

  bool ReadHead() {
    return Feed([&] { return parser_.TakeHead(inbox_); }, [&] { return parser_.has_head(); });
  }
  // False if no other request may follow.
  bool End() {
    if (held_) std::exchange(held_, nullptr)->Close(absl::CancelledError());
    scheduler_.RunUntilIdle();
    Invariant(responses_ == 1, "a request gets one response");
    unread_.insert(0, inbox_);
    return parser_.reusable();
  }

  http::Request& request() override { return parser_.request(); }
  [[nodiscard]] std::string peer() const override { return ""; }
  bool certified() override { return false; }
  void Hold(std::shared_ptr<server::OpenCall> call) override { held_ = std::move(call); }
  server::Quota::Share Reserve(std::size_t) override { return room_.Take(0); }
  void Post(Task task) override { scheduler_.Post(std::move(task)); }

  void ReadBody(std::size_t limit, Task then) override {
    if (Feed([&] { return parser_.TakeBody(inbox_, limit); }, [&] { return parser_.whole(); }))
      return then();
    responses_ = 1;
  }

  void Respond(http::Response response) override {
    ++responses_;
    Invariant(response.status != 500, "no request is the server's fault");
    if (request().path.starts_with(server::kCallbackPath)) {
      Invariant(api::IsUtf8(response.body) && response.body.find("<script") == std::string::npos,
                "titles and comments stay text");
    }
    if (response.type != std::string_view("application/json")) return;
    Check(response.body);
    // A value that is nested to the limit lies a little deeper in a response.
    Invariant(api::CheckJson(response.body).ok() ||
                  std::ranges::count(all_, '[') + std::ranges::count(all_, '{') > 200,
              "the body is JSON");
  }

  void Stream(std::string events, Task then) override {
    Check(events);
    then ? then() : void(++responses_);
  }

 private:
  bool Feed(auto take, auto done) {
    while (true) {
      if (take()) return false;
      if (done() || unread_.empty()) return done();
      const std::size_t size = std::min(unread_.size(), 1 + all_.size() % 97);
      inbox_ += unread_.substr(0, size);
      unread_.erase(0, size);
    }
  }

  void Check(const std::string& text) const {
    Invariant(api::IsUtf8(text) && text.find('\r') == std::string::npos, "the body is plain text");
    SmallServer::CheckNoLeak(all_, text);
  }

  const std::string& all_;
  std::string& unread_;
  ManualScheduler& scheduler_;
  server::Quota room_{0};
  std::string inbox_;
  http::RequestParser parser_;
  std::shared_ptr<server::OpenCall> held_;
  int responses_ = 0;
};

// No fuzzer can guess a signature, so these words stand for good tickets of the deferred "a".
std::string WithTickets(std::string bytes, SmallServer& small) {
  const auto replace = [&](const char* word, const char* options) {
    if (bytes.find(word) == std::string::npos) return;
    v1::CallbackUrlRequest request;
    request.set_id("a");
    Invariant(google::protobuf::TextFormat::ParseFromString(options, request.mutable_options()),
              "the options can be read");
    small.service.CallbackUrl(server::Grant::Everything(), request, [&](const auto& given) {
      const std::string& url = given.value().url();
      absl::StrReplaceAll({{word, url.substr(url.find(server::kCallbackPath))}}, &bytes);
    });
    small.scheduler.RunUntilIdle();
  };
  replace("/WHEN", "when { field: 'a.b' values: 'x' } reject_when { field: 'c' values: '1' }");
  replace("/ENVELOPE", "envelope: true accept_late: true");
  replace("/CONFIRM", "confirm: '<script>'");
  return bytes;
}

}  // namespace

void FuzzHttp(const std::string& bytes) {
  static SmallServer probed;
  static server::Readiness readiness(probed.context);
  SmallServer small;
  server::Authenticator authenticator(true, small.context.metrics);
  authenticator.SetTokens({SmallServer::Confined()});
  const server::Backend backend{small.context, small.service, authenticator, nullptr, readiness};
  const http::SiteCheck sites({"box"}, "https://box/p");
  const http::Router router(backend, sites);
  for (std::string unread = WithTickets(bytes, small);;) {
    const auto exchange = std::make_shared<ScriptedExchange>(bytes, unread, small.scheduler);
    if (!exchange->ReadHead()) return;
    // The router asks this only of a server with no tokens.
    sites.CheckHost(exchange->request()).IgnoreError();
    router.Serve(exchange);
    small.scheduler.RunUntilIdle();
    if (!exchange->End()) return;
  }
}

}  // namespace promised::test

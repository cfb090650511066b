// Every method and every route, with no token, a wrong one, and ones that are out of scope.

#include <map>

#include <deque>
#include "google/protobuf/text_format.h"
#include "grpcpp/generic/generic_stub.h"
#include "grpcpp/grpcpp.h"
#include "server/http/route.h"
#include "tests/fronts/curl.h"
#include "tests/proto/text_format.h"

namespace promised::test {
namespace {

using google::protobuf::Message;
using google::protobuf::MethodDescriptor;
using server::http::Route;

std::unique_ptr<Message> NewMessage(const google::protobuf::Descriptor* type) {
  return std::unique_ptr<Message>(
      google::protobuf::MessageFactory::generated_factory()->GetPrototype(type)->New());
}

grpc::GenericStub StubOf(const std::string& address) {
  grpc::ChannelArguments arguments;
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  return grpc::GenericStub(
      grpc::CreateCustomChannel(address, grpc::InsecureChannelCredentials(), arguments));
}

// The code of a call of any shape: its status, or the error of its first answer.
int CodeOfCall(const std::string& address, const MethodDescriptor& method, const std::string& text,
               const std::string& token) {
  const auto request = NewMessage(method.input_type());
  EXPECT_TRUE(google::protobuf::TextFormat::ParseFromString(text, request.get())) << text;
  grpc::CompletionQueue queue;
  const auto done = [&] {
    void* tag = nullptr;
    bool ok = false;
    return queue.Next(&tag, &ok) && ok;
  };
  grpc::ClientContext context;
  if (!token.empty()) context.AddMetadata("authorization", "Bearer " + token);
  const auto call = StubOf(address).PrepareCall(
      &context, absl::StrCat("/", method.service()->full_name(), "/", method.name()), &queue);
  call->StartCall(&queue);
  done();
  const grpc::Slice slice(request->SerializeAsString());
  call->WriteLast(grpc::ByteBuffer(&slice, 1), {}, &queue);
  done();
  grpc::ByteBuffer bytes;
  call->Read(&bytes, &queue);
  const bool answered = done();
  if (answered) context.TryCancel();
  grpc::Status status;
  call->Finish(&status, &queue);
  done();
  if (!answered) return status.error_code();

  grpc::Slice sent;
  const auto response = NewMessage(method.output_type());
  EXPECT_TRUE(bytes.DumpToSingleSlice(&sent).ok() &&
              response->ParseFromArray(sent.begin(), sent.size()));
  const std::string shown = ToText(*response);
  const std::string error = "error { code: ";
  const std::size_t at = shown.find(error);
  return at == std::string::npos ? 0 : std::stoi(shown.substr(at + error.size()));
}

// The requests are about the ids "b/…" and the queue "q", in the namespace "pay".
class GuardTest : public testing::Test {
 protected:
  GuardTest() {
    Printed(
        server_.Ctl({"-n", "pay", "apply", "-", "--token-file", folder_.Write("admin", admin_)}, R"(
      {"op":"resolve","id":"b/done","value":"classified","create":true}
      {"op":"create","id":"b/open","heartbeat":"1h"}
      {"op":"all","id":"b/join","inputs":["b/open"]}
      {"op":"schedule","id":"b/yearly","queue":"q","every":"36500d"}
      {"op":"submit","id":"b/task","queue":"q"})"));
  }

  std::string Everything() {
    const std::string api = server_.http_address() + "/v1/";
    return Curl(Bearer(admin_) + Words{api + "list?namespace=pay"}).body +
           Curl(Bearer(admin_) + Words{api + "queues?namespace=pay"}).body;
  }

  TempFolder folder_;
  const std::string file_ = folder_.PathOf("tokens");
  const std::string admin_ = MakeToken(file_, {"--rights", "admin"});
  const std::string elsewhere_ = MakeToken(file_, {"--rights", "admin", "-n", "shop"});
  const std::string confined_ =
      MakeToken(file_, {"--rights", "admin", "--prefix", "a/", "--queue", "r"});
  const std::string monitor_ = MakeToken(file_, {"--rights", "monitor"});
  const std::string wrong_ = MakeToken(folder_.PathOf("other"), {"--rights", "admin"});
  TestServer server_{
      {.in_memory = true, .flags = {"--tokens", file_, "--test-clock"}, .http = true}};
};

TEST_F(GuardTest, EveryMethodIsGuarded) {
  const std::map<std::string, std::string> requests = {
      {"Create", "id: 'b/new'"},
      {"Timer", "id: 'b/timer' after {}"},
      {"Join", "id: 'b/race' kind: KIND_RACE inputs: 'b/done'"},
      {"Resolve", "id: 'b/open'"},
      {"Reject", "id: 'b/open'"},
      {"Cancel", "id: 'b/open'"},
      {"CallbackUrl", "id: 'b/open'"},
      {"RotateKey", "grace { seconds: 60 }"},
      {"Step", "id: 'b/step' kind: KIND_SUBMIT queue: 'q'"},
      {"Lease", "queue: 'q'"},
      {"Heartbeat", "id: 'b/open'"},
      {"Complete", "id: 'b/task' lease_token: 5"},
      {"Retry", "id: 'b/task'"},
      {"CancelMany", "selector { prefix: 'b/open' }"},
      {"RetryMany", "selector { prefix: 'b/' }"},
      {"Delete", "selector { prefix: 'b/done' }"},
      {"DeleteNamespace", "name: 'pay'"},
      {"ConfigureQueue", "queue: 'q' concurrency: 5"},
      {"Record", "id: 'b/task' lease_token: 5"},
      {"ReadJournal", "id: 'b/task'"},
      {"Announce", "queue: 'q' version: 1 leaving: true"},
      {"Move", "id: 'b/task' version: 0"},
      {"Send", "id: 'b/task' topic: 't'"},
      {"ReadTopic", "id: 'b/done' topic: 't'"},
      {"StreamUrl", "id: 'b/done' topic: 't'"},
      {"SetSchedule", "id: 'b/yearly' cron: '@yearly' submit { kind: KIND_SUBMIT queue: 'q' }"},
      {"ControlSchedule", "id: 'b/yearly' paused: true"},
      {"Advance", "by {}"},
      {"ListQueues", ""},
      {"ListNamespaces", ""},
      {"Get", "id: 'b/done'"},
      {"Wait", "id: 'b/done'"},
      {"Watch", "prefix: 'b/' after_revision: 0"},
      {"List", "prefix: 'b/'"},
      {"ListInputs", "id: 'b/join'"},
      {"ReadValue", "revision: 1"},
      {"Explain", "id: 'b/join'"},
      {"Status", ""},
      {"Export", ""},
      {"Batch", "operations { get { id: 'b/done' } }"},
      {"Session", "calls { wait { id: 'b/done' } }"}};
  const auto& service = *v1::Promise::descriptor()->file()->service(0);
  ASSERT_EQ(service.method_count(), requests.size());
  const auto code = [&](int index, const std::string& token) {
    const MethodDescriptor& method = *service.method(index);
    const bool has_namespace = method.input_type()->FindFieldByName("namespace") != nullptr;
    const std::string scope = has_namespace ? "namespace: 'pay' " : "";
    return CodeOfCall(server_.address(), method, scope + requests.at(std::string(method.name())),
                      token);
  };

  const std::string before = Everything();
  ASSERT_THAT(before, HasSubstr("classified"));
  for (int i = 0; i < service.method_count(); ++i) {
    const std::string name(service.method(i)->name());
    SCOPED_TRACE(name);
    EXPECT_EQ(code(i, ""), grpc::UNAUTHENTICATED);
    EXPECT_EQ(code(i, wrong_), grpc::UNAUTHENTICATED);
    EXPECT_EQ(code(i, elsewhere_), name == "ListNamespaces" ? grpc::OK : grpc::PERMISSION_DENIED);
    EXPECT_EQ(code(i, monitor_), grpc::PERMISSION_DENIED);
    // These show only what is in scope, and a task of another queue does not exist.
    const bool narrows = name == "Status" || name == "ListQueues" || name == "ListNamespaces";
    EXPECT_EQ(code(i, confined_), narrows              ? grpc::OK
                                  : name == "Complete" ? grpc::NOT_FOUND
                                                       : grpc::PERMISSION_DENIED);
  }
  EXPECT_EQ(Everything(), before);
  EXPECT_EQ(code(service.FindMethodByName("Advance")->index(), admin_), grpc::OK);
  for (const bool deletions : {false, true}) {
    for (int i = 0; i < service.method_count(); ++i) {
      const std::string name(service.method(i)->name());
      // An advance would wait for the tasks that other calls lease, so it comes first.
      if (name.starts_with("Delete") != deletions || name == "Advance") continue;
      EXPECT_EQ(code(i, admin_), grpc::OK) << name;
    }
  }
}

TEST_F(GuardTest, StrangersCannotTakeAThreadEachThroughReflection) {
  struct Idle {
    grpc::ClientContext context;
    std::unique_ptr<grpc::GenericClientAsyncReaderWriter> call;
    grpc::Status status;
  };
  grpc::GenericStub stub = StubOf(server_.address());
  grpc::CompletionQueue queue;
  std::deque<Idle> streams(50);
  for (Idle& idle : streams) {
    idle.context.set_deadline(std::chrono::system_clock::now() + kPatience);
    idle.call = stub.PrepareCall(
        &idle.context, "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo", &queue);
    idle.call->StartCall(&queue);
    idle.call->Finish(&idle.status, &idle.status);
  }
  void* tag = &queue;
  bool ok = false;
  while (tag == &queue) queue.Next(&tag, &ok);
  EXPECT_EQ(static_cast<grpc::Status*>(tag)->error_code(), grpc::RESOURCE_EXHAUSTED);
  EXPECT_EQ(CodeOfCall(server_.address(),
                       *v1::Promise::descriptor()->file()->service(0)->FindMethodByName("Status"),
                       "", admin_),
            grpc::OK);
  for (Idle& idle : streams) idle.context.TryCancel();
  queue.Shutdown();
  while (queue.Next(&tag, &ok)) {
  }
}

TEST_F(GuardTest, EveryRouteIsGuarded) {
  const std::string join = R"({"id":"b/new","inputs":["b/done"])";
  const std::string step = R"({"id":"b/new","source":"b/done","queue":"q"})";
  const std::string open = R"({"id":"b/open"})";
  const std::string schedule = R"({"id":"b/yearly")";
  // A body, or the rest of a query.
  const std::map<std::string, std::string> requests = {
      {"/v1/apply", R"([{"op":"get","id":"b/done"}])"},
      {"/v1/create", R"({"id":"b/new"})"},
      {"/v1/timer", R"({"id":"b/new","after":"1s"})"},
      {"/v1/all", join + "}"},
      {"/v1/race", join + "}"},
      {"/v1/any", join + "}"},
      {"/v1/all-settled", join + "}"},
      {"/v1/some", join + R"(,"count":1})"},
      {"/v1/then", step},
      {"/v1/catch", step},
      {"/v1/finally", step},
      {"/v1/submit", R"({"id":"b/new","queue":"q"})"},
      {"/v1/resolve", open},
      {"/v1/reject", open},
      {"/v1/cancel", open},
      {"/v1/heartbeat", open},
      {"/v1/lease", R"({"queue":"q"})"},
      {"/v1/complete", R"({"id":"b/task","lease_token":5})"},
      {"/v1/retry", R"({"prefix":"b/"})"},
      {"/v1/delete", R"({"prefix":"b/done"})"},
      {"/v1/delete-namespace", R"({"name":"pay"})"},
      {"/v1/queue", R"({"queue":"q","paused":true})"},
      {"/v1/rotate-key", R"({"grace":"1m"})"},
      {"/v1/record", R"({"id":"b/task","lease_token":5})"},
      {"/v1/announce", R"({"queue":"q","version":1,"leaving":true})"},
      {"/v1/move", R"({"id":"b/task","version":0})"},
      {"/v1/send", R"({"id":"b/task","topic":"t"})"},
      {"/v1/schedule", R"({"id":"b/yearly","queue":"q","cron":"@yearly"})"},
      {"/v1/pause", schedule + "}"},
      {"/v1/resume", schedule + "}"},
      {"/v1/clear", schedule + "}"},
      {"/v1/run", schedule + "}"},
      {"/v1/backfill",
       schedule + R"(,"from":"2020-01-02T00:00:00Z","until":"2020-01-03T00:00:00Z"})"},
      {"/v1/advance", R"({"by":"0s"})"},
      {"/v1/read", "id=b/done&topic=t"},
      {"/v1/stream", "id=b/done&topic=t"},
      {"/v1/stream-url", "id=b/done&topic=t"},
      {"/v1/journal", "id=b/task"},
      {"/v1/queues", ""},
      {"/v1/namespaces", ""},
      {"/v1/get", "id=b/done"},
      {"/v1/wait", "id=b/done"},
      {"/v1/watch", "id=b/done"},
      {"/v1/list", "prefix=b/"},
      {"/v1/list-inputs", "id=b/join"},
      {"/v1/read-value", "revision=1"},
      {"/v1/explain", "id=b/join"},
      {"/v1/callback-url", "id=b/open"},
      {"/v1/status", ""},
      {"/metrics", ""}};
  const auto fetch = [&](const Route& route, const Words& token) {
    const std::string url = server_.http_address() + route.path + "?namespace=pay&";
    const std::string request =
        route.guard == Route::Guard::kCredential ? requests.at(route.path) : "";
    return Curl(token + (route.method == std::string("POST") ? Words{"-d", request, url}
                                                             : Words{url + request}));
  };

  const std::string before = Everything();
  for (const Route& route : server::http::Routes()) {
    SCOPED_TRACE(route.path);
    if (route.guard == Route::Guard::kNone) {
      EXPECT_THAT(route.path, testing::MatchesRegex("/|/page/.*|/healthz|/readyz"));
      EXPECT_EQ(fetch(route, {}).status, 200);
    } else if (route.guard == Route::Guard::kTicket) {
      const char* wrong = route.streams ? "stream URL is wrong" : "callback URL is wrong";
      EXPECT_THAT(fetch(route, {}), Responds(404, wrong));
      EXPECT_THAT(fetch(route, Bearer(admin_)), Responds(404, wrong));
    } else {
      EXPECT_THAT(fetch(route, {}), Responds(401, "UNAUTHENTICATED"));
      EXPECT_THAT(fetch(route, Bearer(wrong_)), Responds(401, "UNAUTHENTICATED"));
      const auto denied = Responds(route.path == "/v1/apply" ? 200 : 403, "PERMISSION_DENIED");
      if (route.path == "/v1/namespaces") {
        EXPECT_EQ(fetch(route, Bearer(elsewhere_)).body, "{\"namespaces\":[]}\n");
        EXPECT_THAT(fetch(route, Bearer(confined_)), Responds(200, "pay"));
      } else {
        EXPECT_THAT(fetch(route, Bearer(elsewhere_)), denied);
      }
      if (route.path == "/v1/queues") {
        EXPECT_EQ(fetch(route, Bearer(confined_)).body, "{\"queues\":[]}\n");
      } else if (route.path == "/v1/complete") {
        EXPECT_THAT(fetch(route, Bearer(confined_)), Responds(404, "NOT_FOUND"));
      } else if (route.path != "/v1/status" && route.path != "/v1/namespaces") {
        EXPECT_THAT(fetch(route, Bearer(confined_)), denied);
      }
      if (route.path != "/metrics") {
        EXPECT_THAT(fetch(route, Bearer(monitor_)), denied);
      }
    }
  }
  EXPECT_EQ(Everything(), before);
  for (const bool deletions : {false, true}) {
    for (const Route& route : server::http::Routes()) {
      if (route.guard != Route::Guard::kCredential) continue;
      // An advance would wait for the tasks that other routes lease, so it comes after they are
      // gone.
      if (route.path.starts_with("/v1/delete") != deletions || route.path == "/v1/advance")
        continue;
      EXPECT_THAT(fetch(route, Bearer(admin_)).status, testing::AnyOf(200, 409)) << route.path;
    }
  }
  EXPECT_EQ(fetch({"POST", "/v1/advance", Route::Guard::kCredential}, Bearer(admin_)).status, 200);
}

}  // namespace
}  // namespace promised::test

#include <functional>
#include <string>

#include "tests/e2e/e2e_fixture.h"

namespace promised::test {
namespace {

// Each limit holds on the server itself, for a client that checks nothing.
class LimitsTest : public EndToEndTest {
 protected:
  // `call` must work at `limit`. One past it, it must name the limit and change nothing.
  template <typename Call>
  void ExpectLimit(int limit, Call call, StatusCode code = StatusCode::kInvalidArgument) {
    const std::string before = client_.Status().DebugString();
    EXPECT_THAT(call(limit + 1).status(), FailsWith(code, absl::StrCat(limit)));
    EXPECT_EQ(client_.Status().DebugString(), before);
    EXPECT_EQ(call(limit).status(), absl::OkStatus());
  }

  absl::StatusOr<v1::ResolveResponse> ResolveNew(const v1::Value& value) {
    auto request = Text<v1::ResolveRequest>("create_missing: true");
    request.set_id(absl::StrCat(++made_));
    *request.mutable_value() = value;
    return client_.Call(&Stub::Resolve, request);
  }

  int made_ = 0;
};

TEST_F(LimitsTest, Id) {
  ExpectLimit(512, [&](int n) {
    return client_.Call(&Stub::Create, "id: 'é" + std::string(n - 2, 'i') + "'");
  });
  EXPECT_THAT(client_.Call(&Stub::Get, "id: ''"), FailsWith(StatusCode::kInvalidArgument, "empty"));
  EXPECT_THAT(client_.Call(&Stub::Create, "id: 'a\\033b'"),
              FailsWith(StatusCode::kInvalidArgument, "control character"));
  EXPECT_THAT(client_.Call(&Stub::Create, "id: '\\377'"),
              FailsWith(StatusCode::kInvalidArgument, "UTF-8"));
  for (const std::string id : {"a", "A", "a ", "\\303\\251", "e\\314\\201"}) {
    EXPECT_EQ(client_.Call(&Stub::Create, "id: '" + id + "'")->result(), v1::WRITE_RESULT_APPLIED);
  }
}

TEST_F(LimitsTest, Namespace) {
  ExpectLimit(63, [&](int n) {
    return client_.Call(&Stub::Create, "namespace: 'Az09_.-" + std::string(n - 7, 'n') + "'");
  });
  EXPECT_THAT(client_.Call(&Stub::Create, "namespace: 'a/b'"),
              FailsWith(StatusCode::kInvalidArgument, "A-Z"));
}

TEST_F(LimitsTest, ValueAndReason) {
  ExpectLimit(8 << 20, [&](int n) {
    v1::Value value;
    value.mutable_blob()->set_data(std::string(n, '\xff'));
    return ResolveNew(value);
  });
  ExpectLimit(8 << 20, [&](int n) {
    auto request = Text<v1::RejectRequest>("id: 'r' create_missing: true");
    request.mutable_reason()->set_text(std::string(n, 'r'));
    return client_.Call(&Stub::Reject, request);
  });
}

TEST_F(LimitsTest, JsonDepth) {
  ExpectLimit(256, [&](int n) {
    v1::Value value;
    value.set_json(std::string(n, '[') + std::string(n, ']'));
    return ResolveNew(value);
  });
}

TEST_F(LimitsTest, TagsAndKey) {
  const auto create = [&](int tags, int key_bytes, int value_bytes) {
    v1::CreateRequest request;
    for (int i = 0; i < tags; ++i) {
      (*request.mutable_tags())[std::string(key_bytes, static_cast<char>('A' + i))] =
          std::string(value_bytes, 'v');
    }
    return client_.Call(&Stub::Create, request);
  };
  ExpectLimit(32, [&](int n) { return create(n, 128, 512); });
  ExpectLimit(128, [&](int n) { return create(1, n, 1); });
  ExpectLimit(512, [&](int n) { return create(1, 1, n); });
  ExpectLimit(512, [&](int n) {
    return client_.Call(&Stub::Create, "key: '" + std::string(n, 'k') + "'");
  });
}

TEST_F(LimitsTest, InputsOfAJoin) {
  ExpectLimit(100'000, [&](int n) { return client_.Call(&Stub::Join, AllOf("j", "in", n)); });
  server_.Kill();
  Restart();
  client_.ResolveMany("in", 100'000);
  const std::string result = Ctl({"wait", "j"});
  EXPECT_TRUE(result.starts_with(R"(["0","1",)"));
  EXPECT_EQ(std::ranges::count(result, ','), 99'999);
}

TEST_F(LimitsTest, OperationsOfARequest) {
  ExpectLimit(10'000, [&](int n) {
    v1::BatchRequest batch;
    for (int i = 0; i < n; ++i) batch.add_operations()->mutable_create();
    return client_.Call(&Stub::Batch, batch);
  });
  EXPECT_EQ(client_.Status().pending(), 10'000);
}

TEST_F(LimitsTest, BytesOfARequest) {
  const auto send = [&](int n) {
    v1::BatchRequest batch;
    std::string* last = nullptr;
    for (int i = 0; i < 9; ++i) {
      v1::ResolveRequest& resolve = *batch.add_operations()->mutable_resolve();
      resolve.set_id(absl::StrCat(i));
      resolve.set_create_missing(true);
      last = resolve.mutable_value()->mutable_text();
      last->assign(1'860'000, 'x');
    }
    last->append(n - batch.ByteSizeLong(), 'x');
    EXPECT_EQ(batch.ByteSizeLong(), n);
    return client_.Call(&Stub::Batch, batch);
  };
  ExpectLimit(16 << 20, send, StatusCode::kResourceExhausted);
  EXPECT_EQ(client_.Status().revision(), 9);
}

TEST_F(LimitsTest, DepthHasNone) {
  constexpr int kDepth = 100'000;
  v1::BatchRequest batch;
  for (int i = 1; i <= kDepth; ++i) {
    v1::ResolveRequest& resolve = *batch.add_operations()->mutable_resolve();
    resolve.set_id(absl::StrCat("link", i));
    resolve.set_adopt(absl::StrCat("link", i - 1));
    resolve.set_create_missing(true);
    if (i % 10'000 == 0) {
      ASSERT_TRUE(client_.Call(&Stub::Batch, std::exchange(batch, {})).ok());
    }
  }
  server_.Kill();
  Restart();
  const std::string value(2 << 20, 'v');
  ASSERT_TRUE(client_.Call(&Stub::Resolve, "id: 'link0' value { text: '" + value + "' }").ok());
  EXPECT_TRUE(Ctl({"wait", absl::StrCat("link", kDepth)}) == value);
}

class FlagLimitsTest : public EndToEndTest {
 protected:
  FlagLimitsTest()
      : EndToEndTest({"--max-pending", "2", "--max-streams", "1", "--max-waits", "1",
                      "--max-queued-bytes", "100000"}) {}
};

TEST_F(FlagLimitsTest, AFullServerRefusesByNameAndStillSettles) {
  const auto exhausted = [](const char* flag) {
    return FailsWith(StatusCode::kResourceExhausted, flag);
  };
  ASSERT_TRUE(client_.Call(&Stub::Create, "id: 'a'").ok());
  ASSERT_TRUE(client_.Call(&Stub::Create, "id: 'b'").ok());
  EXPECT_THAT(client_.Call(&Stub::Create, ""), exhausted("--max-pending"));
  EXPECT_THAT(client_.Call(&Stub::Join, AllOf("j", "in", 20'000)), exhausted("--max-queued-bytes"));
  const auto watch = client_.Watch(Text<v1::WatchRequest>("ids: 'a'"));
  EXPECT_THAT(FromGrpc(client_.Watch({}).reader->Finish()), exhausted("--max-streams"));
  EXPECT_THAT(client_.Call(&Stub::Wait, "id: 'a'"), exhausted("--max-waits"));

  EXPECT_EQ(server_.Ctl({"resolve", "a", "--file", "-"}, std::string(1 << 20, 'x')).exit_code, 0);
  EXPECT_EQ(watch.Read(1).size(), 1);
}

}  // namespace
}  // namespace promised::test

#include "promised/pipeline.h"

#include <thread>

#include "tests/client/client_fixture.h"

namespace promised::test {
namespace {

using PipelineTest = ClientFixture;

TEST_F(PipelineTest, AnswersComeInOrderAndAFailureStopsNothing) {
  const Ids ids = Numbered("p", 5000);
  Pipeline pipeline(blocking_);
  const std::jthread pusher([&] {
    for (const std::string& id : ids) {
      pipeline.Push(Operation::Get(id));
      pipeline.Push(Operation::Create(id));
      pipeline.Push(Operation::Get(""));
    }
    pipeline.Close();
  });
  for (const std::string& id : ids) {
    EXPECT_EQ(pipeline.Pop()->status().code(), StatusCode::kNotFound);
    EXPECT_EQ(pipeline.Pop()->value().promise.id(), id);
    EXPECT_EQ(pipeline.Pop()->status().code(), StatusCode::kInvalidArgument);
  }
  EXPECT_FALSE(pipeline.Pop());
  EXPECT_THROW(pipeline.Push(Operation::Get("a")), std::logic_error);
}

TEST_F(PipelineTest, WhatIsPushedIsSentThoughNothingIsPopped) {
  Pipeline pipeline(blocking_);
  for (const std::string& id : Numbered("p", 20)) {
    pipeline.Push(Operation::Create(id));
    ASSERT_TRUE(Eventually([&] { return pipeline.ready(); }));
    pipeline.Pop()->value();
  }
}

TEST_F(PipelineTest, IsBoundedByCountAndByBytes) {
  const auto capacity = [&](const Operation& operation) {
    Pipeline pipeline(blocking_);
    int pushed = 0;
    for (; !pipeline.full(); ++pushed) pipeline.Push(operation);
    return pushed;
  };
  EXPECT_EQ(capacity(Operation::Get("a")), 8192);
  EXPECT_EQ(capacity(Operation::Resolve("a", std::string(2 << 20, 'x'))), 8);
}

TEST_F(PipelineTest, SendsNothingMoreOnceTheServerWasUnavailable) {
  server_.Kill();
  Pipeline pipeline(BlockingClient(OptionsFor({server_.address()}, absl::ZeroDuration())));
  pipeline.Push(Operation::Create("a"));
  EXPECT_THAT(pipeline.Pop()->status(), FailsWith(StatusCode::kUnavailable, "cannot reach"));
  server_.Start();
  pipeline.Push(Operation::Create("b"));
  EXPECT_THAT(pipeline.Pop()->status(), FailsWith(StatusCode::kUnavailable, "not sent"));
}

}  // namespace
}  // namespace promised::test

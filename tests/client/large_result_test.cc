#include <cstring>

#include "tests/client/client_fixture.h"

namespace promised::test {
namespace {

class LargeResultTest : public ClientFixture {
 protected:
  static std::string Mebibyte(int number) {
    return std::string(1 << 20, static_cast<char>('a' + number));
  }

  // Makes "j", a join of ten values of 1 MiB.
  void JoinTenMebibytes(Kind kind) const {
    const Ids ids = Numbered("in", 10);
    ApplyAll({Operation::Join(kind, ids, JoinOptions().Id("j").CreateMissing())});
    for (int i = 0; i < 10; ++i) Fulfil(ids[i], Mebibyte(i));
  }

  // Makes "n1" to "n<depth>", each an `all` that names the one before `width` times.
  void Nest(int depth, int width) const {
    Fulfil("n0", "x");
    const Ids ids = Numbered("n", depth + 1);
    Pipeline pipeline(Limited(0));
    for (int i = 1; i <= depth; ++i) {
      while (pipeline.full()) pipeline.Pop()->value();
      pipeline.Push(Operation::Join(Kind::kAll, Ids(width, ids[i - 1]), JoinOptions().Id(ids[i])));
    }
    pipeline.Close();
    while (const auto answer = pipeline.Pop()) answer->value();
  }

  BlockingClient Limited(std::size_t max_result_bytes) const {
    ClientOptions options = Options();
    options.max_result_bytes = max_result_bytes;
    return BlockingClient(options);
  }
};

TEST_F(LargeResultTest, EveryKindOfReadFetchesTenValuesOfOneMiB) {
  JoinTenMebibytes(Kind::kAll);
  std::vector<Snapshot> reads = {blocking_.Get("j").value(), blocking_.Wait("j").value(),
                                 *blocking_.Watch({.ids = {"j"}})->Next().value()};
  const auto keep = [&](const Snapshot& listed) {
    reads.push_back(listed);
    return true;
  };
  ASSERT_THAT(blocking_.List({.prefix = "j"}, keep).status(), IsOk());
  ASSERT_EQ(reads.size(), 4);
  for (const Snapshot& read : reads) {
    const std::vector<Value> items = read.value().items();
    ASSERT_EQ(items.size(), 10);
    for (int i = 0; i < 10; ++i) EXPECT_TRUE(items[i].data() == Mebibyte(i)) << i;
  }
}

TEST_F(LargeResultTest, OutcomesAndReasonsAreFetchedToo) {
  JoinTenMebibytes(Kind::kAllSettled);
  EXPECT_TRUE(blocking_.Get("j")->value().items().at(9).outcome().value().data() == Mebibyte(9));

  const Ids ids = Numbered("bad", 6);
  for (int i = 0; i < 6; ++i)
    ApplyAll({Operation::Reject(ids[i], Mebibyte(i), SettleOptions().CreateMissing())});
  const Snapshot any = blocking_.Apply(Operation::Join(Kind::kAny, ids)).value().promise;
  EXPECT_EQ(any.cause(), Cause::kAggregate);
  EXPECT_TRUE(any.reason().items().at(5).data() == Mebibyte(5));
}

TEST_F(LargeResultTest, AListOfManyPagesKeepsItsOrder) {
  const Ids ids = Numbered("in", 20'000);
  std::vector<Operation> writes = {
      Operation::Join(Kind::kAll, ids, JoinOptions().Id("j").CreateMissing())};
  for (const std::string& id : ids)
    writes.push_back(Operation::Resolve(id, id + std::string(300, ' ')));
  ApplyAll(writes);
  Ids values;
  for (const Value& item : blocking_.Wait("j")->value().items()) {
    values.emplace_back(item.data().substr(0, item.data().find(' ')));
  }
  EXPECT_TRUE(values == ids);
}

TEST_F(LargeResultTest, TheLimitHoldsAtItsEdge) {
  JoinTenMebibytes(Kind::kAll);
  const std::string refusal(Limited(0).Get("j").status().message());
  const std::size_t size = std::stoull(refusal.substr(refusal.find(" is ") + std::strlen(" is ")));
  EXPECT_GE(size, 10 << 20);
  EXPECT_LT(size, (10 << 20) + 1000);
  EXPECT_EQ(Limited(size).Wait("j").value().value().items().size(), 10);
  EXPECT_THAT(
      Limited(size - 1).Wait("j").status(),
      FailsWith(StatusCode::kResourceExhausted, "the limit is " + std::to_string(size - 1)));
}

TEST_F(LargeResultTest, AResultPastTheLimitFailsAReadButNotAWriteOrAWatch) {
  Nest(40, 2);
  EXPECT_THAT(blocking_.Get("n40").status(),
              FailsWith(StatusCode::kResourceExhausted, "268435456"));
  const Answer again =
      blocking_.Apply(Operation::Join(Kind::kAll, {"n39", "n39"}, JoinOptions().Id("n40"))).value();
  EXPECT_EQ(again.result, WriteResult::kDuplicate);
  EXPECT_THAT(again.ToJson(), testing::HasSubstr("$reference"));
  EXPECT_EQ(blocking_.Watch({.ids = {"n40"}})->Next().value()->id(), "n40");
}

TEST_F(LargeResultTest, EqualPartsAreHeldOnce) {
  Nest(40, 2);
  Value value = Limited(SIZE_MAX).Get("n40").value().value();
  for (int level = 0; level < 40; ++level) value = value.items().at(level % 2);
  EXPECT_EQ(value.data(), "x");
}

TEST_F(LargeResultTest, JoinsNestToAnyDepth) {
  constexpr int kDepth = 50'000;
  Nest(kDepth, 1);
  EXPECT_TRUE(blocking_.Get("n50000").value().value().ToJson() ==
              std::string(kDepth, '[') + "\"x\"" + std::string(kDepth, ']'));
}

}  // namespace
}  // namespace promised::test

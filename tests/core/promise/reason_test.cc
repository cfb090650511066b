#include <exception>
#include <memory>
#include <optional>

#include "tests/core/promise/loop_fixture.h"

namespace promised {
namespace {

using ReasonTest = LoopFixture;

struct DeclinedError : StatusError {
  explicit DeclinedError(int card_number)
      : StatusError(absl::PermissionDeniedError("declined")), card(card_number) {}
  int card;
};

TEST_F(ReasonTest, AStatusComesBackWholeAndIsThrownAsAStatusError) {
  const absl::Status status = absl::NotFoundError("no such order");
  EXPECT_EQ(ReasonOf(Reject(status)).status(), status);
  EXPECT_EQ(ReasonOf(Resolve().Then([&] { throw absl::Status(status); })).status(), status);
  EXPECT_THROW(loop_.Wait(Reject(status)), StatusError);
}

TEST_F(ReasonTest, ATypedExceptionCanBeReadAsItselfOrABase) {
  const Reason reason = ReasonOf(Resolve().Then([] { throw DeclinedError(7); }));
  ASSERT_NE(reason.As<DeclinedError>(), nullptr);
  EXPECT_EQ(reason.As<DeclinedError>()->card, 7);
  EXPECT_NE(reason.As<StatusError>(), nullptr);
  EXPECT_EQ(reason.As<TimeoutError>(), nullptr);
  EXPECT_EQ(reason.status().code(), absl::StatusCode::kPermissionDenied);
}

TEST_F(ReasonTest, OneExceptionObjectTravelsThroughLinksJoinsAndThrows) {
  const Reason reason = DeclinedError(7);
  const auto rethrow = [](const Reason& caught) -> int { throw Reason(caught); };
  const Promise<int> end = Race(FailAfter(1, "later"), Reject<int>(reason).Catch(rethrow));
  EXPECT_EQ(ReasonOf(end.Finally([] {})).As<DeclinedError>(), reason.As<DeclinedError>());
}

TEST_F(ReasonTest, AnythingThrownIsCarried) {
  const Reason reason = ReasonOf(Resolve().Then([] { throw 5; }));
  EXPECT_EQ(reason.As<std::exception>(), nullptr);
  EXPECT_EQ(reason.status().code(), absl::StatusCode::kUnknown);
  EXPECT_THROW(reason.Throw(), int);
}

TEST_F(ReasonTest, TheExceptionLastsAsLongAsAnyCopy) {
  const auto thrown = std::make_shared<int>();
  std::optional<Reason> original(std::make_exception_ptr(thrown));
  Reason copy = Error("other");
  copy = *original;
  original.reset();
  EXPECT_EQ(thrown.use_count(), 2);
  copy = Error("other");
  EXPECT_EQ(thrown.use_count(), 1);
}

TEST_F(ReasonTest, IsNeverOkOrEmpty) {
  EXPECT_EQ(Reason(absl::OkStatus()).status().code(), absl::StatusCode::kInternal);
  EXPECT_EQ(Reason(std::exception_ptr()).status().code(), absl::StatusCode::kInternal);
}

TEST(NestedAggregates, AreDestroyedWithoutRecursion) {
  const auto alive = std::make_shared<int>();
  {
    Reason reason(std::make_exception_ptr(alive));
    for (int i = 0; i < 200'000; ++i) reason = AggregateError({reason});
    EXPECT_EQ(alive.use_count(), 2);
  }
  EXPECT_EQ(alive.use_count(), 1);
}

}  // namespace
}  // namespace promised

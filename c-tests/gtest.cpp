// C++'s waits under gtest, with the test library.
#include <adjtimex.h>
#include <condition_variable>
#include <future>
#include <gtest/gtest.h>
#include <semaphore>
#include <thread>

using namespace std::chrono;
using namespace std::chrono_literals;

class Simulated : public testing::Test {
  protected:
    void SetUp() override {
        ASSERT_EQ(adjtimex_simulation_start(2200000000000000000, 0), 0) << adjtimex_last_error();
        began = steady_clock::now();
    }
    steady_clock::duration taken() const { return steady_clock::now() - began; }
    steady_clock::time_point began;
};

TEST_F(Simulated, AFutureTimesOutAndThenArrives) {
    auto future = std::async(std::launch::async, [] { std::this_thread::sleep_for(24h); });
    EXPECT_EQ(future.wait_for(1h), std::future_status::timeout);
    EXPECT_EQ(future.wait_until(system_clock::now() + 1h), std::future_status::timeout);
    EXPECT_EQ(taken(), 2h);
    EXPECT_EQ(future.wait_for(48h), std::future_status::ready);
    EXPECT_EQ(taken(), 24h);
}

TEST_F(Simulated, ConditionsAndSemaphoresTimeOut) {
    std::mutex mutex;
    std::unique_lock lock(mutex);
    EXPECT_FALSE(std::condition_variable().wait_for(lock, 1h, [] { return false; }));
    EXPECT_FALSE(std::binary_semaphore(0).try_acquire_for(1h));
    EXPECT_EQ(duration_cast<seconds>(taken()), 2h);
}

TEST_F(Simulated, ADeathTestWorks) {
    EXPECT_DEATH((std::this_thread::sleep_for(1h), abort()), "");
}

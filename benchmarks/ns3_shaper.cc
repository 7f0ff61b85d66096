// Sends a trace through ns-3's TbfQueueDisc, and prints when each packet leaves it.
//
//     ns3_shaper RATE_IN_BPS BURST_IN_BYTES LIMIT_IN_PACKETS < trace
//
// A line of the trace is a time in nanoseconds and a size in bytes. A line of the output is a time
// in nanoseconds, or -1 for a packet that was dropped. No device stands behind the queue disc, so
// its link is infinitely fast.

#include <ns3/core-module.h>
#include <ns3/network-module.h>
#include <ns3/tbf-queue-disc.h>

#include <iostream>
#include <string>
#include <vector>

using namespace ns3;

struct Item : QueueDiscItem {
    size_t position;  // in the trace

    Item(uint32_t size, size_t position)
        : QueueDiscItem(Create<Packet>(size), Address(), 0), position(position) {}
    void AddHeader() override {}
    bool Mark() override { return false; }
};

static void Arrive(Ptr<QueueDisc> shaper, uint32_t size, size_t position) {
    shaper->Enqueue(Create<Item>(size, position));
    shaper->Run();
}

int main(int argc, char **argv) {
    if (argc != 4) {
        std::cerr << "usage: ns3_shaper RATE_IN_BPS BURST_IN_BYTES LIMIT_IN_PACKETS < trace\n";
        return 2;
    }
    std::vector<int64_t> left;
    Ptr<TbfQueueDisc> shaper = CreateObject<TbfQueueDisc>();
    shaper->SetRate(DataRate(std::stoull(argv[1])));
    shaper->SetBurst(std::stoul(argv[2]));
    shaper->SetMaxSize(QueueSize(QueueSizeUnit::PACKETS, std::stoul(argv[3])));
    shaper->SetQuota(UINT32_MAX);
    shaper->SetSendCallback([&left](Ptr<QueueDiscItem> item) {
        left[StaticCast<Item>(item)->position] = Simulator::Now().GetNanoSeconds();
    });
    shaper->Initialize();

    int64_t time;
    uint32_t size;
    while (std::cin >> time >> size) {
        // In two steps, so that the shaper's timer goes before an arrival at the same instant.
        Simulator::Schedule(NanoSeconds(time), [shaper, size, position = left.size()] {
            Simulator::ScheduleNow(&Arrive, shaper, size, position);
        });
        left.push_back(-1);
    }
    Simulator::Run();
    Simulator::Destroy();
    for (int64_t at : left) std::cout << at << '\n';
}

using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Drivers.Soapy;
using IrsFl.Testbed.Emulation;
using MathNet.Numerics;

namespace IrsFl.Drivers.Tests.Radios;

/// <summary>Many bursts and captures in flight, through the SoapySDR driver.</summary>
public sealed class QueueTests
{
    // At 1 MS/s a tick is a microsecond.
    private const int LeadTicks = 30_000;
    private const int PieceTicks = 4096;
    private const int Length = (7 * PieceTicks) + 1339;

    // In virtual time a sleep is whole milliseconds, and ends on one of the timekeeper's ticks.
    private const int StepTicks = 2000;

    [Theory]
    [InlineData("b210", 0)]
    [InlineData("lime", 0)]
    [InlineData("bladerf", 0)]
    [InlineData("b210", 60_000)]
    public async Task Each_burst_arrives_whole_in_its_own_capture_with_the_same_phase_and_is_known_soon(string kind, int pauseTicks)
    {
        using var rig = Rig(kind);
        rig.Faults.Add("partial-write=0.2");
        var slots = new Slots(rig, count: 8, pauseTicks: pauseTicks);
        for (var slot = 0; slot < 8; slot++)
        {
            // A read is a whole packet, which may reach that far past the capture's end.
            await Task.WhenAll(slots.Sent[slot], slots.Received[slot]);
            Assert.InRange(slots.Receiver.ReadClockTicks() - slots.StartTicks[slot] - Length, -1000, PieceTicks + StepTicks);
        }

        slots.AssertArrived(0, 1, 2, 3, 4, 5, 6, 7);
    }

    [Theory]
    [InlineData("b210", "late-burst", DeviceFault.Late)]
    [InlineData("n310", "late-burst", DeviceFault.Late)]
    [InlineData("b210", "untimed-burst", DeviceFault.Unacknowledged)]
    [InlineData("bladerf", "untimed-burst", DeviceFault.Unacknowledged)]
    public async Task A_bad_burst_fails_alone(string kind, string fault, DeviceFault expected)
    {
        using var rig = Rig(kind);
        Inject(rig, fault, atWrite: 17);
        var slots = new Slots(rig, count: 5);
        Assert.Equal([null, null, expected, null, null], await FaultsOf(slots.Sent));
        Assert.InRange(slots.Receiver.ReadClockTicks() - slots.StartTicks[^1], 0, Length + 3000 + StepTicks);
        await Task.WhenAll(slots.Received);
        slots.AssertArrived(0, 1, 3, 4);
    }

    [Theory]
    [InlineData(16, 2)]
    [InlineData(17, 1)]
    public async Task A_Limes_late_packet_fails_both_bursts_that_it_may_belong_to(int lateWrite, int intactSlot)
    {
        using var rig = Rig("lime");
        // The second burst's last packet or the third's first is late, and the computer looks away from before one to after both.
        Inject(rig, "late-burst", lateWrite, stalledWrite: 24);
        var slots = new Slots(rig, count: 5);
        Assert.Equal([null, DeviceFault.Late, DeviceFault.Late, null, null], await FaultsOf(slots.Sent));
        await Task.WhenAll(slots.Received);
        slots.AssertArrived(0, intactSlot, 3, 4);
    }

    [Fact]
    public async Task A_bladeRF_sends_a_late_burst_late_and_calls_it_good()
    {
        using var rig = Rig("bladerf");
        Inject(rig, "late-burst", atWrite: 9);
        var slots = new Slots(rig, count: 3);
        await Task.WhenAll([.. slots.Sent, .. slots.Received]);
        Assert.InRange(RadioRig.Loud(slots.Captures[1])[0], 990, 1010);
        slots.AssertArrived(0, 2);
    }

    [Fact]
    public async Task A_bladeRFs_burst_is_overdue_a_buffer_before_the_end_of_what_is_written()
    {
        using var rig = Rig("bladerf");
        var writes = 0;
        // Until the middle of the second piece.
        rig.Emulated[0].BeforeCall = call => Thread.Sleep(call == "write" && ++writes == 2 ? 35 : 0);
        var slots = new Slots(rig, count: 1);
        Assert.Equal(DeviceFault.Underflow, await RadioRig.FaultOf(slots.Sent[0]));
        await slots.Received[0];
    }

    [Theory]
    [InlineData("b210", 0, 0)]
    [InlineData("n310", PieceTicks, LeadTicks + PieceTicks + StepTicks)]
    public async Task The_rest_of_a_late_burst_is_dropped_or_cut_short(string kind, int leastLoud, int mostLoud)
    {
        using var rig = Rig(kind);
        Inject(rig, "late-burst", atWrite: 1);
        var slots = new Slots(rig, count: 1, length: 4 * Length);
        Assert.Equal(DeviceFault.Late, await RadioRig.FaultOf(slots.Sent[0]));
        await slots.Received[0];
        Assert.InRange(RadioRig.Loud(slots.Captures[0]).Length, leastLoud, mostLoud);
    }

    [Fact]
    public async Task A_fault_that_lasts_takes_back_what_the_radio_holds()
    {
        using var rig = Rig("lime");
        var slots = new Slots(rig, count: 1, length: 4 * Length);
        slots.Receiver.WaitUntil(slots.StartTicks[0] + Length, Lab.Cancel);
        Assert.Throws<DeviceFaultException>(() => rig.Radios.Transmitters[0].Tune(new RadioTuning(5.53e9, 1e6, 500)));
        Assert.Equal(DeviceFault.Unsupported, await RadioRig.FaultOf(slots.Sent[0]));
        await slots.Received[0];
        Assert.InRange(RadioRig.Loud(slots.Captures[0])[^1] - Length, -1000, 3 * StepTicks);
    }

    [Fact]
    public async Task A_step_that_throws_spares_a_transfer_that_it_has_not_seen()
    {
        var (first, second) = (new BareTransfer(), new BareTransfer());
        TransferQueue<Transfer>? queue = null;
        queue = new(Task.Run, Step);
        await Assert.ThrowsAsync<IOException>(() => queue.Add(first));
        await second.Task;

        void Step(List<Transfer> seen)
        {
            if (seen.Contains(first))
            {
                _ = queue!.Add(second);
                throw new IOException();
            }

            seen.ForEach(transfer => transfer.Settle(null));
        }
    }

    [Theory]
    [InlineData("b210")]
    [InlineData("lime")]
    [InlineData("bladerf")]
    public async Task An_overflow_fails_the_capture_that_lost_samples_and_later_ones_keep_their_phase(string kind)
    {
        using var rig = Rig(kind);
        var slots = new Slots(rig, count: 8);
        rig.Emulated[0].BeforeCall = _ =>
            rig.Faults.Chances[InjectedFault.Overflow] = slots.Received[0].IsCompleted && rig.Faults.Counts.IsEmpty ? 1 : 0;
        var faults = await FaultsOf(slots.Received);
        await Task.WhenAll(slots.Sent);
        // The gap is at a capture's very end. A USRP needs a new stream for the next one, which is either whole or called late.
        DeviceFault? next = kind == "b210" && faults[2] is not null ? DeviceFault.Late : null;
        Assert.Equal([null, DeviceFault.Overflow, next, null, null, null, null, null], faults);
        slots.AssertArrived([.. Enumerable.Range(0, 8).Where(slot => faults[slot] is null)]);
    }

    [Theory]
    [InlineData("b210")]
    [InlineData("lime")]
    [InlineData("bladerf")]
    public async Task A_computer_that_stalls_loses_the_bursts_of_that_time_and_no_later_one(string kind)
    {
        using var rig = Rig(kind);
        var writes = 0;
        // From the first burst's second piece to the middle of the second burst.
        rig.Emulated[0].BeforeCall = call => Thread.Sleep(call == "write" && ++writes == 2 ? 65 : 0);
        var slots = new Slots(rig, count: 5);
        var faults = await FaultsOf(slots.Sent);
        Assert.Equal([DeviceFault.Underflow, DeviceFault.Late, null, null, null], faults);
        await Task.WhenAll(slots.Received);
        slots.AssertArrived(2, 3, 4);
    }

    [Theory]
    [InlineData("b210")]
    [InlineData("lime")]
    [InlineData("bladerf")]
    public async Task A_radio_refuses_a_burst_that_leaves_no_gap(string kind)
    {
        using var rig = Rig(kind);
        var slots = new Slots(rig, count: 2, pauseTicks: -((IQueueingTransmitter)rig.Radios.Transmitters[0]).GapSamples);
        // A Lime does not tell which of the two it means.
        Assert.Equal([kind == "lime" ? DeviceFault.Late : null, DeviceFault.Late], await FaultsOf(slots.Sent));
        await Task.WhenAll(slots.Received);
    }

    [Theory]
    [InlineData("b210", 4, Length, false)]
    [InlineData("b210", 1, 4 * Length, true)]
    [InlineData("lime", 4, Length, true)]
    [InlineData("bladerf", 1, 4 * Length, false)]
    public async Task A_stop_leaves_a_lead_time_and_a_piece_on_the_air_at_most(string kind, int count, int length, bool cancels)
    {
        using var rig = Rig(kind);
        var transmitter = (IQueueingTransmitter)rig.Radios.Transmitters[0];
        using var cancellation = new CancellationTokenSource();
        var slots = new Slots(rig, count, length, sending: cancellation.Token);
        slots.Receiver.WaitUntil(slots.StartTicks[0] + Length, Lab.Cancel);
        var stopTicks = slots.Receiver.ReadClockTicks();
        (cancels ? cancellation.Cancel : (Action)transmitter.StopTransmitting)();
        var failure = await Record.ExceptionAsync(() => slots.Sent[^1]);
        Assert.Equal(cancels, failure is OperationCanceledException);
        await Task.WhenAll(slots.Received);
        Assert.All(slots.Sent, sent => Assert.True(sent.IsCompleted));
        var loudTicks = slots.Captures.Zip(slots.StartTicks, (heard, ticks) => RadioRig.Loud(heard).Select(n => ticks + n));
        var mostTicks = LeadTicks + 1000 + PieceTicks + transmitter.GapSamples;
        // The wait above may have ended in the gap after the first burst.
        Assert.InRange(loudTicks.SelectMany(ticks => ticks).Max() - stopTicks, -1000 - StepTicks, mostTicks);
        Assert.NotEmpty(RadioRig.Loud(await rig.Exchange(0, RadioRig.Tone(1000))));
    }

    [Fact]
    public async Task A_capture_that_is_queued_after_its_samples_have_passed_is_late_and_leaves_the_stream_running()
    {
        using var rig = Rig("b210");
        var slots = new Slots(rig, count: 3);
        await slots.Received[0];
        var again = slots.Receiver.QueueAsync(slots.StartTicks[0] + Length - 10, new Complex32[10], Lab.Cancel);
        Assert.Equal(DeviceFault.Late, await RadioRig.FaultOf(again));
        await Task.WhenAll([.. slots.Sent, .. slots.Received]);
        slots.AssertArrived(0, 1, 2);
    }

    [Fact]
    public void Looking_at_the_clock_and_waiting_for_it_seldom_ask_the_radio()
    {
        using var rig = Rig("b210");
        var receiver = (IQueueingReceiver)rig.Radios.Receiver;
        var asked = 0;
        rig.Emulated[0].BeforeCall = call => asked += call == "time" ? 1 : 0;
        for (var wait = 0; wait < 100; wait++)
        {
            var ticks = receiver.ReadClockTicks() + 2345;
            receiver.WaitUntil(ticks, Lab.Cancel);
            Assert.InRange(receiver.ReadClockTicks() - ticks, 0, 1000 + StepTicks);
            var trueTicks = rig.Emulated[0].Timing.ReadTimeNs("now", isReceiving: true) / 1000;
            Assert.InRange(trueTicks - receiver.ReadClockTicks(), -100, 1000);
        }

        Assert.InRange(asked, 1, 20);
    }

    [Fact]
    public void A_clock_that_stands_still_is_noticed()
    {
        using var rig = Rig("lime");
        var receiver = (IQueueingReceiver)rig.Radios.Receiver;
        var ticks = receiver.ReadClockTicks() + 200_000;
        rig.Emulated[0].Call(["stop-receive"], [], []);
        Assert.Contains("stands still", Assert.Throws<DeviceFaultException>(() => receiver.WaitUntil(ticks, Lab.Cancel)).Message);
    }

    private static RadioRig Rig(string kind) =>
        new(new(Imitates: $"{kind},receiver=node0"), "nodes.count=1", "simulation.impairments=false", "radio.sample_rate_hz=1e6");

    // A burst of the usual length takes eight writes.
    private static void Inject(RadioRig rig, string fault, int atWrite, int stalledWrite = 0)
    {
        var writes = 0;
        rig.Emulated[0].BeforeCall = call =>
        {
            if (call == "write")
            {
                rig.Faults.Add($"{fault}={(++writes == atWrite ? 1 : 0)}");
                Thread.Sleep(writes == stalledWrite ? 6 : 0);
            }
        };
    }

    private static Task<DeviceFault?[]> FaultsOf(Task[] tasks) =>
        Task.WhenAll(tasks.Select(async task => ((DeviceFaultException?)await Record.ExceptionAsync(() => task))?.Fault));

    private sealed class BareTransfer : Transfer;

    /// <summary>Bursts back to back, each a tone of its own, with their captures.</summary>
    private sealed class Slots
    {
        public Slots(RadioRig rig, int count, int length = Length, int pauseTicks = 0, CancellationToken? sending = null)
        {
            var transmitter = (IQueueingTransmitter)rig.Radios.Transmitters[0];
            Receiver = (IQueueingReceiver)rig.Radios.Receiver;
            var firstTicks = Receiver.ReadClockTicks() + LeadTicks;
            var slots = Enumerable.Range(0, count).ToArray();
            StartTicks = [.. slots.Select(slot => firstTicks + (slot * (length + transmitter.GapSamples + pauseTicks)))];
            Captures = [.. slots.Select(_ => new Complex32[length])];
            Task Send(int slot, Complex32[] tone) =>
                transmitter.QueueAsync(StartTicks[slot], [tone], LeadTicks / 1e6, sending ?? Lab.Cancel);
            Sent = [.. slots.Select(slot => Send(slot, RadioRig.Tone(length, ToneOf(slot))))];
            Received = [.. slots.Select(slot => Receiver.QueueAsync(StartTicks[slot], Captures[slot], Lab.Cancel))];
        }

        public IQueueingReceiver Receiver { get; }

        public long[] StartTicks { get; }

        public Complex32[][] Captures { get; }

        public Task[] Sent { get; }

        public Task[] Received { get; }

        // A sample of misplacement would turn the tone by 36 degrees, and a B210's mixer does so in 84 ms.
        public void AssertArrived(params int[] slots)
        {
            var amplitudes = slots.Select(slot => RadioRig.Amplitude(Captures[slot], ToneOf(slot))).ToArray();
            Assert.All(slots, slot => Assert.InRange(RadioRig.Loud(Captures[slot]).Length, Length - 10, Length));
            Assert.InRange(amplitudes[0].Magnitude, 0.008, 1);
            Assert.All(amplitudes, amplitude => Assert.InRange(((amplitude / amplitudes[0]) - 1).Magnitude, 0, 0.1));
        }

        private static double ToneOf(int slot) => 0.1 + (slot * 5e-5);
    }
}

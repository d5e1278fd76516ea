using System.Buffers;
using System.Diagnostics;
using System.Globalization;
using System.Text.RegularExpressions;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Drivers.Soapy.Continuous;
using MathNet.Numerics;

namespace IrsFl.Drivers.Tests.Radios;

/// <summary>Radios without timestamps that stream without a pause, through the real driver.</summary>
public sealed class ContinuousStreamTests
{
    // Where a tone's edge passes the threshold depends on the noise.
    private const double EdgeTicks = 2;
    private const int HackRfBufferSamples = 131_072;
    private const int PlutoBufferSamples = 4096;

    [Theory]
    [InlineData("plutosdr")]
    [InlineData("hackrf")]
    [InlineData("plutosdr,receiver=node0")]
    [InlineData("plutosdr,receiver=rtlsdr")]
    [InlineData("plutosdr,receiver=b210")]
    [InlineData("uhd,receiver=plutosdr")]
    public async Task The_counts_are_clocks_that_keep_their_offset_to_the_sample(string imitates)
    {
        using var rig = new StreamRig(imitates);
        Assert.False(rig.Rig.Radios.SharesClock);
        Assert.Equal(0, rig.Transmitter.TimingUncertaintyS + rig.Receiver.TimingUncertaintyS);
        Assert.All(await rig.Start(), Assert.True);
        var offsetTicks = await rig.MeasureOffsetTicks();
        Assert.All(await rig.Start(), Assert.False);
        Assert.Equal(offsetTicks, await rig.MeasureOffsetTicks(length: 140_000), EdgeTicks);

        var clocks = new IRadio[] { rig.Transmitter, rig.Receiver };
        var (watch, firstTicks) = (Stopwatch.StartNew(), Array.ConvertAll(clocks, clock => clock.ReadClockTicks()));
        for (var reading = 0; reading < 20; reading++)
        {
            Thread.Sleep(3);
            foreach (var (clock, ticks) in clocks.Zip(firstTicks))
            {
                Assert.Equal(watch.Elapsed.TotalSeconds, (clock.ReadClockTicks() - ticks) / StreamRig.SampleRateHz, 0.002);
            }
        }
    }

    [Fact]
    public void The_clock_is_carried_on_by_at_most_a_buffer_and_does_not_dip_while_one_passes_in_parts()
    {
        var clock = new SampleClock(sampleRateHz: 1000, bufferSamples: 50, startTicks: 0);
        clock.Follow(100);
        Thread.Sleep(80);
        clock.Follow(110);
        Assert.Equal(150, clock.NowTicks);
        clock.RunFree();
        Thread.Sleep(80);
        Assert.InRange(clock.NowTicks, 230, 240);
    }

    [Theory]
    [InlineData("hackrf", "seed=1", "buffers=2", "", 7 * HackRfBufferSamples)]
    [InlineData("hackrf", "nodes.stream_args=buffers=5", "buffers=5", "", 10 * HackRfBufferSamples)]
    [InlineData("plutosdr", "seed=1", "", "bufflen=16384", 5 * PlutoBufferSamples)]
    [InlineData("plutosdr", "receiver.stream_args=bufflen=32768", "", "bufflen=32768", 5 * PlutoBufferSamples)]
    public async Task The_queues_are_short_unless_the_bench_says_otherwise(
        string driver,
        string setting,
        string sendArguments,
        string receiveArguments,
        int queuedSamples
    )
    {
        using var rig = new StreamRig(driver, setting);
        await rig.Start();
        Assert.Equal(sendArguments, string.Join(',', rig.Node.TransmitTuner.StreamArguments));
        Assert.Equal(receiveArguments, string.Join(',', rig.Server.ReceiveTuner.StreamArguments));
        Assert.Equal((queuedSamples / StreamRig.SampleRateHz) + 0.02, rig.Streams[0].LongestLatencyS, 1e-9);
    }

    [Fact]
    public async Task What_the_count_has_passed_is_late_and_costs_no_slip()
    {
        using var rig = new StreamRig("plutosdr", "radio.timing_uncertainty_s=0.015");
        Assert.All(rig.Streams, stream => Assert.Equal(0.015, stream.LongestLatencyS));
        await rig.Start();
        var offsetTicks = await rig.MeasureOffsetTicks();
        var nowTicks = rig.Transmitter.ReadClockTicks();
        Task[] tasks =
        [
            rig.Send(nowTicks - PlutoBufferSamples - 1, 10_000, Lab.Cancel),
            rig.Send(nowTicks + 10_000, 10_000, Lab.Cancel),
            rig.Send(nowTicks + 19_999, 100, Lab.Cancel),
            rig.Receiver.QueueAsync(rig.Receiver.ReadClockTicks() - 20_000, new Complex32[30_000], Lab.Cancel),
        ];
        await tasks[1];
        var faults = await Task.WhenAll(tasks.Except([tasks[1]]).Select(RadioRig.FaultOf));
        Assert.All(faults, fault => Assert.Equal(DeviceFault.Late, fault));
        Assert.Equal(offsetTicks, await rig.MeasureOffsetTicks(), EdgeTicks);
    }

    [Fact]
    public async Task A_Pluto_rides_out_a_short_stall_and_slips_unflagged_by_what_a_long_one_outlasts_its_queue()
    {
        using var rig = new StreamRig("plutosdr");
        await rig.Start();
        var offsetTicks = await rig.MeasureOffsetTicks();
        StreamRig.StallOnce(rig.Node, "write", 4);
        Thread.Sleep(30);
        Assert.Equal(offsetTicks, await rig.MeasureOffsetTicks(), EdgeTicks);

        var sending = rig.Send(rig.Transmitter.ReadClockTicks() + 5000, 100_000, Lab.Cancel);
        Thread.Sleep(10);
        StreamRig.StallOnce(rig.Node, "write", 20);
        await sending;
        var slipTicks = await rig.MeasureOffsetTicks() - offsetTicks;
        // The emulator wakes a write up to 1 ms late, and virtual time adds up to 0.5 ms to that and to the stall.
        var stallS = (slipTicks + (4 * PlutoBufferSamples)) / StreamRig.SampleRateHz;
        Assert.InRange(stallS, 0.020, 0.0222);
    }

    [Fact]
    public async Task A_flagged_underflow_fails_the_burst_under_way_and_no_later_one()
    {
        using var rig = new StreamRig("hackrf");
        await rig.Start();
        var offsetTicks = await rig.MeasureOffsetTicks();
        var startTicks = rig.Transmitter.ReadClockTicks() + StreamRig.LeadTicks;
        var (torn, later) = (rig.Send(startTicks, 600_000, Lab.Cancel), rig.Send(startTicks + 900_000, 1000, Lab.Cancel));
        Thread.Sleep(100);
        StreamRig.StallOnce(rig.Node, "write", 200);
        Assert.Equal(DeviceFault.Underflow, await RadioRig.FaultOf(torn));
        await later;
        Thread.Sleep(400);
        var slipTicks = await rig.MeasureOffsetTicks() - offsetTicks;
        Assert.InRange(slipTicks, HackRfBufferSamples - EdgeTicks, (3 * HackRfBufferSamples) + EdgeTicks);
        Assert.Equal(0, Math.IEEERemainder(slipTicks, HackRfBufferSamples), EdgeTicks);
    }

    [Fact]
    public async Task A_failed_push_is_not_three_samples()
    {
        using var rig = new StreamRig("plutosdr");
        await rig.Start();
        var offsetTicks = await rig.MeasureOffsetTicks();
        rig.Rig.Faults.Add("partial-write=1");
        var sending = rig.Send(rig.Transmitter.ReadClockTicks() + StreamRig.LeadTicks, 10_000, Lab.Cancel);
        Assert.Equal(DeviceFault.Underflow, await RadioRig.FaultOf(sending));
        rig.Rig.Faults.Add("partial-write=0");
        Assert.Equal(offsetTicks, await rig.MeasureOffsetTicks(), EdgeTicks);
    }

    [Fact]
    public async Task A_flagged_overflow_fails_the_capture_under_way_and_no_later_one()
    {
        using var rig = new StreamRig("receiver=rtlsdr", "receiver.stream_args=buffers=4");
        var startTicks = rig.Receiver.ReadClockTicks() + StreamRig.LeadTicks;
        var torn = rig.Receiver.QueueAsync(startTicks, new Complex32[250_000], Lab.Cancel);
        var later = rig.Receiver.QueueAsync(startTicks + 250_000, new Complex32[1000], Lab.Cancel);
        rig.Receiver.WaitUntil(startTicks + 100_000, Lab.Cancel);
        StreamRig.StallOnce(rig.Server, "read", 50);
        Assert.Equal(DeviceFault.Overflow, await RadioRig.FaultOf(torn));
        await later;
        // The capture started the stream, and nobody has been told yet.
        Assert.True(await rig.Streams[1].StartStreamAsync(Lab.Cancel));
    }

    [Theory]
    [InlineData("plutosdr,receiver=uhd", 1)]
    [InlineData("uhd,receiver=plutosdr", -1)]
    public async Task The_emulated_streams_slip_as_the_bench_says(string imitates, int sign)
    {
        using var rig = new StreamRig(imitates, "simulation.slip_every_s=0.1", "simulation.longest_slip_samples=1");
        await rig.Start();
        Thread.Sleep(500);
        var offsetTicks = await rig.MeasureOffsetTicks();
        Thread.Sleep(1000);
        Assert.InRange(sign * (await rig.MeasureOffsetTicks() - offsetTicks), 9 - EdgeTicks, 12 + EdgeTicks);
    }

    // Either is 1,024 samples in a millisecond, or 41% of the rate.
    [Theory]
    [InlineData(0, "write", 4, DeviceFault.Underflow)]
    [InlineData(1, "read", 16, DeviceFault.Overflow)]
    public async Task A_starved_stream_says_what_it_reached_and_can_fall_back_to_bursts(
        int index,
        string starved,
        int callMs,
        DeviceFault expected
    )
    {
        using var rig = new StreamRig("plutosdr");
        rig.Rig.Emulated[index].BeforeCall = call => Thread.Sleep(call == starved ? callMs : 0);
        var fault = await Assert.ThrowsAsync<DeviceFaultException>(rig.Start);
        Assert.Equal(expected, fault.Fault);
        var share = Regex.Match(fault.Message, @"ran at (\d+)% of 2500000 S/s.*radio.sample_rate_hz").Groups[1].Value;
        // A sleep may last a little longer than asked.
        Assert.InRange(int.Parse(share, CultureInfo.InvariantCulture), 36, 41);
        rig.Rig.Emulated[index].BeforeCall = null;

        foreach (var stream in rig.Streams)
        {
            var beforeTicks = stream.ReadClockTicks();
            stream.FallBackToBursts();
            Assert.InRange(stream.ReadClockTicks() - beforeTicks, 0, 0.02 * StreamRig.SampleRateHz);
            Assert.False(stream.IsContinuous || await stream.StartStreamAsync(Lab.Cancel));
        }

        Assert.Equal((0.12, 0.05), (Math.Round(rig.Transmitter.TimingUncertaintyS, 9), rig.Receiver.TimingUncertaintyS));
        Assert.Empty(rig.Server.ReceiveTuner.StreamArguments);
        var (sendTicks, listenTicks) = (rig.Transmitter.ReadClockTicks() + 250_000, rig.Receiver.ReadClockTicks() + 250_000);
        var heard = new Complex32[450_000];
        await Task.WhenAll(rig.Send(sendTicks, 20_000, Lab.Cancel), rig.Receiver.QueueAsync(listenTicks, heard, Lab.Cancel));
        Assert.InRange(RadioRig.Loud(heard).Length, 19_800, 20_010);
    }

    [Fact]
    public async Task Zeros_are_sent_only_while_the_bench_is_in_use()
    {
        using var rig = new StreamRig("plutosdr");
        var (stream, lastTicks) = (rig.Streams[0], 0L);
        async Task Restart(CancellationToken cancellation)
        {
            Assert.False(rig.IsOnAir);
            Assert.True(await stream.StartStreamAsync(cancellation));
            Assert.True(rig.IsOnAir && stream.ReadClockTicks() > lastTicks);
            lastTicks = stream.ReadClockTicks();
        }

        await Restart(Lab.Cancel);
        Thread.Sleep(1000);
        Assert.False(await stream.StartStreamAsync(Lab.Cancel));
        Thread.Sleep(1900);
        Assert.True(rig.IsOnAir);
        Thread.Sleep(200);
        Assert.Equal(3.1, (stream.ReadClockTicks() - lastTicks) / StreamRig.SampleRateHz, 0.02);

        await Restart(Lab.Cancel);
        var stopped = rig.Send(lastTicks + 1_000_000, 100, Lab.Cancel);
        rig.Transmitter.StopTransmitting();
        await stopped;

        using var cancellation = new CancellationTokenSource();
        await Restart(Lab.Cancel);
        var cancelled = rig.Send(lastTicks + 1_000_000, 100, cancellation.Token);
        await cancellation.CancelAsync();
        await Assert.ThrowsAnyAsync<OperationCanceledException>(() => cancelled);

        await Restart(Lab.Cancel);
        rig.Rig.Radios.Dispose();
        Assert.False(rig.IsOnAir);
    }

    [Fact]
    public async Task No_stream_starts_without_permission_or_above_the_gain_limit()
    {
        using var lab = new EmulatedLab(new(), "base=plutos");
        var calls = new List<string>();
        lab.Radios[0].BeforeCall = calls.Add;
        foreach (var (setting, gainDb) in new[] { ("radio.allow_transmit=false", 0), ("seed=1", 1) })
        {
            using var devices = lab.Connect(setting);
            var transmitter = devices.OpenRadiosToInspect(Lab.Cancel).Transmitters[0];
            Assert.Throws<DeviceFaultException>(() => transmitter.Tune(new RadioTuning(5.53e9, 2.5e6, gainDb)));
            var starting = ((IContinuousRadio)transmitter).StartStreamAsync(Lab.Cancel);
            var sending = transmitter.TransmitAsync(0, [new Complex32[9]], Lab.Cancel);
            Assert.Equal(DeviceFault.Unsupported, await RadioRig.FaultOf(starting));
            Assert.Equal(DeviceFault.Unsupported, await RadioRig.FaultOf(sending));
        }

        Assert.DoesNotContain("setup-stream", calls);

        using var rig = new StreamRig("plutosdr");
        await rig.Streams[0].StartStreamAsync(Lab.Cancel);
        Assert.Throws<DeviceFaultException>(() => rig.Transmitter.Tune(new RadioTuning(5.53e9, 2.5e6, 1)));
        Assert.Equal(DeviceFault.Unsupported, await RadioRig.FaultOf(rig.Streams[0].StartStreamAsync(Lab.Cancel)));
        Assert.False(rig.IsOnAir);
    }

    [Fact]
    public async Task A_driver_that_hangs_fails_the_bursts_in_bounded_time()
    {
        using var rig = new StreamRig("plutosdr", "radio.call_timeout_s=0.5");
        await rig.Streams[0].StartStreamAsync(Lab.Cancel);
        StreamRig.StallOnce(rig.Node, "write", 2000);
        var sending = rig.Send(rig.Transmitter.ReadClockTicks() + StreamRig.LeadTicks, 100, Lab.Cancel);
        Assert.Equal(DeviceFault.Unavailable, await RadioRig.FaultOf(sending));
    }

    [Theory]
    [InlineData("plutosdr")]
    [InlineData("hackrf")]
    public async Task The_streams_threads_allocate_nothing_from_burst_to_burst(string driver)
    {
        const int Count = 20;
        using var rig = new StreamRig(driver);
        await rig.Start();
        var (sent, heard) = (new WatchedMemory(), new WatchedMemory());
        var (sendTicks, listenTicks) = (rig.Transmitter.ReadClockTicks(), rig.Receiver.ReadClockTicks());
        List<Task> tasks = [];
        for (var slot = 1; slot <= Count; slot++)
        {
            tasks.Add(rig.Transmitter.QueueAsync(sendTicks + (slot * 75_000), [sent.Samples], 0.03, Lab.Cancel));
            tasks.Add(rig.Receiver.QueueAsync(listenTicks + (slot * 75_000), heard.Samples, Lab.Cancel));
        }

        // Each is awaited, as by a node.
        static async Task Await(Task task) => await task.ConfigureAwait(false);
        await Task.WhenAll(tasks.Select(Await));
        foreach (var bytes in new[] { sent.AllocatedBytes, heard.AllocatedBytes })
        {
            // The first bursts run code for the first time.
            Assert.InRange(bytes.Count, Count, 10 * Count);
            Assert.Equal(bytes[bytes.Count / 3], bytes[^1]);
        }
    }

    /// <summary>Notes how much the thread that touches its samples has allocated so far.</summary>
    private sealed class WatchedMemory : MemoryManager<Complex32>
    {
        private readonly Complex32[] _samples = RadioRig.Tone(10_000);

        public List<long> AllocatedBytes { get; } = new(1000);

        public Memory<Complex32> Samples => CreateMemory(_samples.Length);

        public override Span<Complex32> GetSpan()
        {
            AllocatedBytes.Add(GC.GetAllocatedBytesForCurrentThread());
            return _samples;
        }

        public override MemoryHandle Pin(int elementIndex = 0) => throw new NotSupportedException();

        public override void Unpin() { }

        protected override void Dispose(bool disposing) { }
    }
}

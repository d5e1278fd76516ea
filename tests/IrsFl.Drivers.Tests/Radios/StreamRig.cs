using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Emulation;
using MathNet.Numerics;

namespace IrsFl.Drivers.Tests.Radios;

/// <summary>One transmitter and the receiver of the plutos bench, on equal crystals and with no slips of their own.</summary>
internal sealed class StreamRig(string imitates, params string[] settings) : IDisposable
{
    public const double SampleRateHz = 2.5e6;
    public const int LeadTicks = 75_000;

    // A clock is read to about two milliseconds.
    private const int ReadingTicks = 5000;

    public RadioRig Rig { get; } = new(new(Imitates: imitates), [.. Steady, "nodes.count=1", .. settings]);

    public IQueueingTransmitter Transmitter => (IQueueingTransmitter)Rig.Radios.Transmitters[0];

    public IQueueingReceiver Receiver => (IQueueingReceiver)Rig.Radios.Receiver;

    public IContinuousRadio[] Streams => [.. new IRadio[] { Transmitter, Receiver }.OfType<IContinuousRadio>()];

    public EmulatedRadio Node => Rig.Emulated[0];

    public EmulatedRadio Server => Rig.Emulated[^1];

    /// <summary>Whether the transmit stream is set up, which is when a Pluto's LO is on.</summary>
    public bool IsOnAir => Node.TransmitTuner.StreamChannels is not [];

    private static string[] Steady =>
        ["base=plutos", "simulation.oscillator_ppm=0", "simulation.drift_hz_per_root_s=0", "simulation.slip_every_s=1e9"];

    /// <summary>Makes the radio's next call of this name take so long.</summary>
    public static void StallOnce(EmulatedRadio radio, string name, int milliseconds)
    {
        var calls = 0;
        radio.BeforeCall = call => Thread.Sleep(call == name && ++calls == 1 ? milliseconds : 0);
    }

    public Task<bool[]> Start() => Task.WhenAll(Streams.Select(stream => stream.StartStreamAsync(Lab.Cancel)));

    public Task Send(long startTicks, int length, CancellationToken cancellation) =>
        Transmitter.QueueAsync(startTicks, [RadioRig.Tone(length)], LeadTicks / SampleRateHz, cancellation);

    /// <summary>
    /// Sends a tone as two bursts with no gap, and looks for it within the radios' latencies. Returns the receiver's count at its
    /// arrival less the transmitter's at its start.
    /// </summary>
    public async Task<long> MeasureOffsetTicks(int length = 20_000)
    {
        var sendTicks = Transmitter.ReadClockTicks() + LeadTicks;
        var listenTicks = Receiver.ReadClockTicks() + LeadTicks - ReadingTicks;
        var latencyTicks = (int)(Streams.Sum(stream => stream.LongestLatencyS) * SampleRateHz);
        var heard = new Complex32[length + latencyTicks + (2 * ReadingTicks)];
        var half = Streams.Contains((IRadio)Transmitter) ? length / 2 : length;
        await Task.WhenAll(
            Send(sendTicks, half, Lab.Cancel),
            half < length ? Send(sendTicks + half, length - half, Lab.Cancel) : Task.CompletedTask,
            Receiver.QueueAsync(listenTicks, heard.AsMemory(0, 1001), Lab.Cancel),
            Receiver.QueueAsync(listenTicks + 1001, heard.AsMemory(1001), Lab.Cancel)
        );
        var loud = RadioRig.Loud(heard);
        Assert.InRange(loud[^1] - loud[0], length - 10, length + 10);
        Assert.InRange(loud.Length, length * 0.99, length + 10);
        return listenTicks + loud[0] - sendTicks;
    }

    public void Dispose() => Rig.Dispose();
}

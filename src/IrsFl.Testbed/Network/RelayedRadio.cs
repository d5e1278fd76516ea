using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Network.Wire;
using MathNet.Numerics;
using RadioReport = IrsFl.Testbed.Signalling.RadioReport;

namespace IrsFl.Testbed.Network;

/// <summary>A node's radio on a simulated bench. The air is in the server's process, where a <see cref="RadioRelay"/> does as asked.</summary>
internal sealed class RelayedRadio(Connection connection) : IQueueingTransmitter, IContinuousRadio, IAdjustableGain
{
    private RadioReport? _report;

    public RadioDescription Description => Report.Description;

    public double TimingUncertaintyS => Report.TimingUncertaintyS;

    public int ChannelCount => 1;

    public int GapSamples => Report.GapSamples ?? 0;

    public bool IsContinuous => Report.LongestLatencyS is not null;

    public double LongestLatencyS => Report.LongestLatencyS ?? 0;

    private RadioReport Report => _report ?? throw new InvalidOperationException("The radio has not been tuned.");

    public RadioTuning Tune(RadioTuning requested) =>
        (_report = ReportCodec.Decode(Ask(new Message { Tune = ReportCodec.Encode(requested) }).RadioReport)).Tuning;

    public void FallBackToBursts() => _report = ReportCodec.Decode(Ask(new Message { FallBack = new() }).RadioReport);

    public double[] ChangeGains(double[] changesDb) => [Ask(new Message { ChangeGainDb = changesDb.Single() }).Value];

    public long ReadClockTicks() => Ask(new Message { ReadClock = new() }).Ticks;

    // A simulated radio neither loses its lock nor stops its stream.
    public bool? ReadReferenceLock() => null;

    public Task<bool> StartStreamAsync(CancellationToken cancellation) => Task.FromResult(false);

    public Task TransmitAsync(long startTicks, IReadOnlyList<ReadOnlyMemory<Complex32>> channels, CancellationToken cancellation)
    {
        Ask(new Message { TransmitTicks = startTicks }, Connection.BytesOf(channels.Single().Span));
        return Task.CompletedTask;
    }

    public Task QueueAsync(
        long startTicks,
        IReadOnlyList<ReadOnlyMemory<Complex32>> channels,
        double leadTimeS,
        CancellationToken cancellation
    ) => TransmitAsync(startTicks, channels, cancellation);

    public void StopTransmitting()
    {
        // The server stops its simulated radios by itself, before its clock moves on.
    }

    private Message Ask(Message request, byte[]? attachment = null)
    {
        var answer = connection.Ask(request, attachment).GetAwaiter().GetResult().Message;
        return answer.Fault is { } fault ? throw ReportCodec.Decode(fault) : answer;
    }
}

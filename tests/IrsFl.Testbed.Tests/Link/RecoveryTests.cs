using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Link;

namespace IrsFl.Testbed.Tests.Link;

/// <summary>A burst that leaves at the wrong time can teach the link anything. It must find its way back.</summary>
public sealed class RecoveryTests
{
    private static readonly string[] TwoNodes = [.. Lab.Small, "nodes.count=2"];

    [Theory]
    [InlineData(1e7, 0, 0)]
    [InlineData(-1e6, 0, 0)]
    [InlineData(0, 1e6, 0)]
    [InlineData(0, 25, 2048)]
    public void A_wrong_track_costs_no_round(double delayPerS, double cfoHz, int pilotSymbols)
    {
        using var lab = new Lab(TwoNodes);
        lab.Rounds(1);
        Mislead(lab, delayPerS, cfoHz);
        var csi = lab.Uplink.Control.Csi;
        csi.Restore(csi.Memory with { SymbolCount = pilotSymbols, IsFresh = pilotSymbols == 0 });
        Assert.All(lab.Rounds(2), round => Assert.InRange(round.NmseDb, -50, -20));
        // A sounding finds a CFO that is only a little off by itself.
        Assert.Equal(pilotSymbols == 0, lab.Uplink.Control.Recovery.RetryCount > 0);
    }

    [Fact]
    public void With_one_try_it_costs_one_round()
    {
        using var lab = new Lab([.. TwoNodes, "aggregation.attempts=1"]);
        lab.Rounds(1);
        Mislead(lab, delayPerS: 1e7, cfoHz: 0);
        Assert.Throws<DeviceFaultException>(() => lab.Rounds(1));
        Assert.InRange(lab.Rounds(1)[0].NmseDb, -50, -20);
    }

    [Theory]
    [InlineData(0)]
    [InlineData(1500)]
    public void A_probe_that_leaves_at_the_wrong_time_replaces_no_track(int secondLateSamples)
    {
        var tampering = new Tampering();
        using var lab = new Lab(tampering, TwoNodes);
        lab.Rounds(1);
        var control = lab.Uplink.Control;
        TransmitterTrack[] before = [.. control.Link.Tracks];
        var lateSamples = new Queue<int>([-1500, secondLateSamples]);
        tampering.OnSend = (node, startTicks, _) => startTicks + (node == 1 && lateSamples.TryDequeue(out var late) ? late : 0);
        control.Csi.Degrade(CsiState.Lost);
        control.AcquireWithRetries(Lab.Cancel);
        Assert.Empty(lateSamples);
        Assert.Equal(before, control.Link.Tracks);
    }

    private static void Mislead(Lab lab, double delayPerS, double cfoHz)
    {
        var tracks = lab.Uplink.Control.Link.Tracks;
        var (track, likeliest) = (tracks[1], tracks[1].Phase.Hypotheses[0]);
        tracks[1] = track with
        {
            Delay = track.Delay with { RatePerS = delayPerS },
            Phase = track.Phase with
            {
                Hypotheses = [likeliest with { Estimate = likeliest.Estimate with { RatePerS = Math.Tau * cfoHz } }],
            },
        };
    }
}

using System.Numerics;
using System.Runtime.InteropServices;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Link.Probing;

namespace IrsFl.Testbed.Tests.Link;

public sealed class CsiTests
{
    private const int Width = 48;
    private const double PilotNoise = 0.01;
    private const long BurstTicks = 10_000;

    [Fact]
    public void Under_an_unchanged_pattern_only_a_long_pause_calls_for_a_sounding()
    {
        using var lab = new Lab([.. Lab.StrongLinks, "nodes.count=3"]);
        Assert.Equal([1, 0, 0, 0], lab.Rounds(4).Select(round => round.Delivery.Soundings));
        lab.Simulator.ClockTicks += (long)(2 * 5e6);
        Assert.Equal([1, 0], lab.Rounds(2).Select(round => round.Delivery.Soundings));
    }

    [Fact]
    public void A_node_that_is_left_out_is_sounded_again_every_second()
    {
        using var lab = new Lab([.. Lab.StrongLinks, "nodes.count=3", "aggregation.scheme=nodes", "aggregation.total=2"]);
        // 30 rounds take 1.6 s.
        Assert.Equal(2, lab.Rounds(30).Sum(round => round.Delivery.Soundings));
    }

    [Fact]
    public void A_long_gradient_follows_a_room_that_ages_as_well_as_short_ones_that_are_each_sounded()
    {
        string[] settings =
        [
            "irs.enabled=false",
            "simulation.tx_power_dbm=0",
            "nodes.count=3",
            "simulation.ageing_time_s=1",
            "radio.lead_time_s=0.005",
            "aggregation.max_burst_symbols=256",
        ];
        using var sounded = new Lab(settings);
        var afterSoundingsDb = Lab.MeanNmseDb([
            .. Enumerable
                .Range(0, 16)
                .Select(seed =>
                {
                    sounded.Uplink.Control.Csi.Degrade(CsiState.Stale);
                    return sounded.Send(Lab.Gradients(3, 22_000, seed));
                }),
        ]);
        using var followed = new Lab(settings);
        Assert.InRange(followed.Send(Lab.Gradients(3, 1_400_000)).NmseDb, -50, afterSoundingsDb + 2);
    }

    [Fact]
    public void Pilots_of_a_still_channel_average_its_error_down_as_theory_says()
    {
        // A sounding of 64 symbols, and 320 bursts with 2 each.
        var (track, errorPower) = Follow(stepPower: 0, burstCount: 320);
        Assert.Equal(Units.ToDb(2 * PilotNoise / (64 + 640)), Units.ToDb(errorPower), 3.0);
        Assert.Equal(Units.ToDb(errorPower), Units.ToDb(track.CsiErrorPower), 3.0);
    }

    [Theory]
    [InlineData(1e-4)]
    [InlineData(1e-3)]
    [InlineData(1e-1)]
    public void A_channel_that_takes_a_random_walk_is_followed_nearly_as_by_the_best_Kalman_filter(double stepPower)
    {
        var predicted = (stepPower + Math.Sqrt((stepPower * stepPower) + (4 * stepPower * PilotNoise))) / 2;
        var bestPower = predicted * PilotNoise / (predicted + PilotNoise);
        Assert.InRange(Units.ToDb(Follow(stepPower, burstCount: 1000).ErrorPower / bestPower), -0.5, 3);
    }

    // Returns the track, and the mean error of its CSI over the last tenth of the bursts.
    private static (TransmitterTrack Track, double ErrorPower) Follow(double stepPower, int burstCount)
    {
        var random = new SeededRandom(1, "walk");
        Complex[] Plus(Complex[] values, double power) =>
            [.. values.Select(value => value + (Math.Sqrt(power) * random.NextComplexGaussian()))];
        var channel = Plus(new Complex[Width], 1);
        var soundedPower = 2 * PilotNoise / 64;
        var track = TransmitterTrack.Start(new Probe(0, 0, 0), 5e9, 5e6, sharesClock: true) with
        {
            CsiParts = [.. MemoryMarshal.Cast<Complex, double>(Plus(channel, soundedPower))],
            CsiErrorPower = soundedPower,
        };
        var errors = new List<double>();
        for (var burst = 1; burst <= burstCount; burst++)
        {
            channel = Plus(channel, stepPower);
            track = CsiAgeing.After(track, Plus(channel, PilotNoise), PilotNoise, 2, burst * BurstTicks, 0.05);
            errors.Add(track.Csi.ToArray().Zip(channel, (csi, truth) => (csi - truth).Power()).Average());
        }

        return (track, errors.TakeLast(burstCount / 10).Average());
    }
}

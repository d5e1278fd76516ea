using System.Numerics;
using IrsFl.Testbed.Link;
using IrsFl.Testbed.Link.Probing;
using IrsFl.Testbed.Modem;

namespace IrsFl.Testbed.Tests.Link;

public sealed class TrackingTests
{
    [Theory]
    [InlineData(0.0)]
    [InlineData(0.37)]
    [InlineData(-5.81)]
    public void A_delay_is_read_from_its_phase_slope(double delaySamples)
    {
        var grid = new OfdmGrid(64, 16, 48);
        var gain = Complex.FromPolarCoordinates(2, 1);
        Complex[] channel =
        [
            .. Enumerable.Range(0, 48).Select(j => gain * Units.Phasor(-Math.Tau * grid.Bin(j) * delaySamples / 64)),
        ];
        var fit = DelayFit.Of(channel, grid, 8);
        Assert.Equal(delaySamples, fit.DelaySamples, 1e-4);
        Assert.Equal(0, ((fit.Sum / 48) - gain).Magnitude, 1e-6);
    }

    [Theory]
    [InlineData(0, 0)]
    [InlineData(276_500, 0)]
    [InlineData(-276_500, 1500)]
    [InlineData(40_000, -9000)]
    public void A_probe_finds_time_and_carrier_over_the_whole_range(double cfoHz, int lateSamples)
    {
        Probe Take(params string[] settings)
        {
            using var lab = new Lab(["nodes.count=1", "radio.time_source=external", .. settings]);
            lab.Uplink.Control.Csi.Acquire(Lab.Cancel);
            return lab.Uplink.Control.Csi.Probes[0];
        }

        var probe = Take(
            $"simulation.carrier_offsets_hz={cfoHz}",
            "simulation.late_node=0",
            $"simulation.late_samples={lateSamples}"
        );
        Assert.True(probe.IsHeard);
        Assert.Equal(cfoHz, probe.CfoHz, 60.0);
        Assert.Equal(Take().DelaySamples + lateSamples, probe.DelaySamples, 0.5);
    }

    [Theory]
    [InlineData(1, 5, 0.1, 0.05)]
    [InlineData(1.5, 85, 17, 0.02)]
    [InlineData(1.5, 85, 17, 0.05)]
    [InlineData(1.5, 8.5, 1.7, 0.02)]
    [InlineData(1.5, 850, 170, 0.003)]
    public void The_tracker_learns_the_phase_noise_and_predicts_as_well_as_a_filter_that_knew_it(
        double jitterDeg,
        double wander,
        double drift,
        double leadTimeS
    )
    {
        var (truth, random) = (PhaseNoise.Of(jitterDeg, wander, drift), new SeededRandom(1, "oscillator"));
        var tracker = PhaseTracker.Start(0, 1e6, 1003, 10, 2 * truth.Jitter, sharesClock: false);
        var (ticks, radians, radiansPerS) = (0L, 0.0, Math.Tau * 1000);
        double LookAfter(double seconds)
        {
            const int Steps = 10;
            for (var step = 0; step < Steps; step++)
            {
                radiansPerS += Math.Sqrt(truth.DriftPerS * seconds / Steps) * random.NextGaussian();
                radians +=
                    (radiansPerS * seconds / Steps) + (Math.Sqrt(truth.WanderPerS * seconds / Steps) * random.NextGaussian());
            }

            ticks += (long)Math.Round(seconds * 1e6);
            var error = Math.IEEERemainder(tracker.At(ticks).Value - radians, Math.Tau);
            tracker = tracker.After(new PhaseLook(ticks, radians + (Math.Sqrt(truth.Jitter) * random.NextGaussian()), 0, 16e-6));
            return error * error;
        }

        var errors = new List<double>();
        for (var burst = 0; burst < 1500; burst++)
        {
            errors.Add(LookAfter(leadTimeS));
            LookAfter(0.0016);
        }

        Assert.InRange(errors.Skip(200).Average() / truth.SteadyVariance(leadTimeS), 0.6, 1.3);
        Assert.InRange(tracker.Noise.JitterDeg / jitterDeg, 0.3, 2);
        Assert.InRange(tracker.Noise.SteadyVariance(leadTimeS) / truth.SteadyVariance(leadTimeS), 0.5, 2);
    }

    [Fact]
    public void Pilots_grow_as_the_link_weakens()
    {
        int Symbols(double powerDbm)
        {
            using var lab = new Lab("nodes.count=2", "irs.enabled=false", $"simulation.tx_power_dbm={powerDbm}");
            var control = lab.Uplink.Control;
            control.Csi.Refresh(new CsiDemand([], [0, 1]), Lab.Cancel);
            Assert.All(control.Link.Tracks, track => Assert.InRange(Units.ToDb(track.CsiPower / track.CsiErrorPower), 11, 70));
            return control.Csi.Memory.SymbolCount;
        }

        Assert.Equal(64, Symbols(-10));
        Assert.InRange(Symbols(-45), 256, 2048);
    }
}

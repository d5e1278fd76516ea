using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Simulation;
using MathNet.Numerics;
using MathNet.Numerics.Statistics;

namespace IrsFl.Testbed.Tests.Simulation;

/// <summary>Radios on their own crystals, without timestamps, and beside an interferer, each against theory.</summary>
public sealed class FreeRunningTests
{
    private const double RateHz = 5e6;
    private const double CarrierHz = 5.53e9;
    private const long TenHoursTicks = 180_000_000_000;

    [Theory]
    [InlineData("lab", "seed=1", true)]
    [InlineData("lab", "radio.clock_source=internal", false)]
    [InlineData("lab", "radio.time_source=none", false)]
    [InlineData("lab", "simulation.oscillator_ppm=1", false)]
    [InlineData("free", "seed=1", false)]
    [InlineData("desk", "seed=1", false)]
    public void Only_radios_on_one_reference_and_pulse_share_a_clock(string name, string setting, bool expected)
    {
        using var devices = Bench.Load(name, setting).Connect();
        var radios = devices.OpenRadios(Lab.Cancel);
        Assert.Equal(expected, radios.SharesClock);
        Assert.Equal(name == "desk" ? 2 : 8, radios.Transmitters.Count);
        Assert.Equal(name == "desk" ? 0.1 : 0, radios.Transmitters[0].TimingUncertaintyS);
        Assert.Equal(name == "desk" ? 0.005 : 0, radios.Receiver.TimingUncertaintyS);
    }

    [Fact]
    public void Offsets_are_uniform_within_the_setting_and_origins_tens_of_seconds_apart()
    {
        var settings = Bench.Load("free").Settings;
        Crystal[] crystals = [.. Enumerable.Range(0, 2000).Select(radio => new Crystal(settings, radio))];
        Assert.InRange(crystals.Max(crystal => Math.Abs(crystal.Offset)), 1.99e-6, 2e-6);
        Assert.Equal(2e-6 / Math.Sqrt(3), crystals.Select(crystal => crystal.Offset).RootMeanSquare(), 0.05e-6);
        Assert.InRange(crystals.Select(crystal => crystal.OriginTicks / RateHz).StandardDeviation(), 20, 30);
    }

    // A random walk of frequency has the Allan variance drift^2 * tau / 3.
    [Theory]
    [InlineData(0.005, 0)]
    [InlineData(0.02, TenHoursTicks)]
    [InlineData(10, TenHoursTicks)]
    public void Drift_has_the_Allan_deviation_of_a_random_walk_of_frequency(double tauS, long fromTicks)
    {
        var crystal = new Crystal(Bench.Load("free").Settings, 0);
        double[] cycles = [.. Enumerable.Range(0, 4002).Select(step => crystal.GainedCycles(fromTicks + (step * tauS * RateHz)))];
        var changesHz = Enumerable.Range(0, 4000).Select(i => (cycles[i + 2] - (2 * cycles[i + 1]) + cycles[i]) / tauS);
        Assert.Equal(1, changesHz.RootMeanSquare() / Math.Sqrt(2) / (12 * Math.Sqrt(tauS / 3)), 0.04);
    }

    [Fact]
    public void One_crystal_drives_time_and_carrier_whatever_was_asked_before()
    {
        var settings = Bench.Load("desk").Settings;
        var used = new Crystal(settings, 1);
        foreach (var ticks in new[] { TenHoursTicks + 0.25, 17, 5e9, TenHoursTicks - 4096 })
        {
            var deviceTicks = used.ToDeviceTicks(ticks);
            Assert.Equal(new Crystal(settings, 1).ToDeviceTicks(ticks), deviceTicks);
            Assert.Equal(ticks, used.ToTrueTicks(deviceTicks), 1e-4);
            Assert.Equal(used.GainedCycles(ticks) / CarrierHz * RateHz, deviceTicks - used.OriginTicks - ticks, 1e-4);
        }
    }

    [Theory]
    [InlineData(0.38, 0)]
    [InlineData(-0.38, TenHoursTicks)]
    [InlineData(0.1, TenHoursTicks)]
    public void A_pre_rotated_tone_arrives_pure_across_50_ppm(double toneCycles, long trueTicks)
    {
        var air = Enumerable
            .Range(0, 2000)
            .Select(seed => Flawless("free", "simulation.oscillator_ppm=25", "simulation.drift_hz_per_root_s=0", $"seed={seed}"))
            .Where(bench => new Crystal(bench.Settings, 0).Offset - new Crystal(bench.Settings, -1).Offset > 46e-6)
            .Select(bench => BenchAir.Create(bench))
            .First();
        var (node, receiver) = (air.Nodes[0].Crystal, air.Receiver.Crystal);
        var rate = (1 + node.Offset) / (1 + receiver.Offset);
        var cfoCycles = (node.Offset - receiver.Offset) * CarrierHz / RateHz / (1 + node.Offset);
        var sendTicks = (long)node.ToDeviceTicks(trueTicks);
        air.Send(0, sendTicks, Tone(toneCycles - cfoCycles, 60_200));
        var heard = new Complex32[60_000];
        var listenTicks = (long)receiver.ToDeviceTicks(trueTicks) + 100;
        air.Listen(listenTicks, heard);

        var leftTicks = node.ToTrueTicks(sendTicks);
        var channels = air.TrueChannels([toneCycles * RateHz], (long)Math.Round(leftTicks));
        var reflection = Bench.Load("lab").Profile.States[0].At(CarrierHz + (toneCycles * RateHz));
        var turned = Units.Phasor(Math.Tau * cfoCycles * (leftTicks - Math.Round(leftTicks)));
        var gain = (channels.Direct[0] + (channels.Cascade[0] * reflection)) * turned;
        var firstSample = (listenTicks - receiver.ToDeviceTicks(leftTicks)) * rate;
        double[] errors =
        [
            .. heard.Select(
                (sample, n) =>
                    (sample.ToComplex() - (gain * Units.Phasor(Math.Tau * toneCycles * (firstSample + (n * rate))))).Power()
            ),
        ];
        var worstSymbol = errors.Chunk(80).Max(symbol => symbol.Average());
        Assert.InRange(Units.ToDb(worstSymbol / gain.Power()), -120, -50);
    }

    [Fact]
    public void Pieces_join_without_a_seam()
    {
        var bench = Flawless("desk", "simulation.wander_deg_per_root_s=60");
        var tone = Tone(0.3, 9000);
        Complex32[] Hear(int piece)
        {
            var air = BenchAir.Create(bench);
            var sendTicks = (long)air.Nodes[0].Crystal.ToDeviceTicks(1e9);
            var listenTicks = (long)air.Receiver.Crystal.ToDeviceTicks(1e9);
            var heard = new Complex32[tone.Length];
            for (var start = 0; start < tone.Length; start += piece)
            {
                air.Send(0, sendTicks + start, tone.AsSpan(start, piece));
            }

            for (var start = 0; start < tone.Length; start += piece)
            {
                air.Listen(listenTicks + start, heard.AsSpan(start, piece));
            }

            return heard;
        }

        var whole = Hear(9000);
        var worst = whole.Zip(Hear(900), (a, b) => (a - b).MagnitudeSquared).Max();
        Assert.InRange(Units.ToDb(worst / Power(whole)), -150, -50);
    }

    [Fact]
    public void A_clock_reading_is_up_to_a_third_of_a_millisecond_old_and_lateness_is_on_the_radios_own_clock()
    {
        using var devices = Bench.Load("free").Connect();
        var radio = devices.OpenRadios(Lab.Cancel).Transmitters[2];
        var simulator = devices.Simulator!;
        var crystal = simulator.Air.Nodes[2].Crystal;
        List<double> agesMs = [];
        for (; agesMs.Count < 500; simulator.ClockTicks += 1_000_000)
        {
            agesMs.Add((crystal.ToDeviceTicks(simulator.ClockTicks) - radio.ReadClockTicks()) / RateHz * 1e3);
        }

        Assert.InRange(agesMs.Min(), 0, 0.01);
        Assert.InRange(agesMs.Max(), 0.29, 0.301);
        var now = (long)crystal.ToDeviceTicks(simulator.ClockTicks);
        Assert.True(radio.TransmitAsync(now + 1, [Tone(0, 8)], Lab.Cancel).IsCompletedSuccessfully);
        var late = radio.TransmitAsync(now - 1, [Tone(0, 8)], Lab.Cancel).Exception?.InnerException;
        Assert.Equal(DeviceFault.Late, Assert.IsType<DeviceFaultException>(late).Fault);
    }

    [Fact]
    public async Task Without_timestamps_a_burst_shows_5_to_105_ms_into_the_capture()
    {
        using var devices = Flawless("desk").Connect();
        var radios = devices.OpenRadios(Lab.Cancel);
        var heard = new Complex32[530_000];
        List<double> delaysMs = [];
        while (delaysMs.Count < 100)
        {
            var startTicks = radios.Receiver.ReadClockTicks() + 100_000;
            await radios.Transmitters[0].TransmitAsync(startTicks, [Tone(0.1, 500)], Lab.Cancel);
            await radios.Receiver.ReceiveAsync(startTicks, heard, Lab.Cancel);
            delaysMs.Add(Array.FindIndex(heard, sample => Math.Abs(sample.Real) > 1e-3) / RateHz * 1e3);
        }

        Assert.InRange(delaysMs.Min(), 5, 13);
        Assert.InRange(delaysMs.Max(), 97, 105.01);
        Assert.Equal(55, delaysMs.Average(), 8.0);
    }

    [Fact]
    public void Empty_air_is_white_circular_Gaussian_noise_at_the_set_level()
    {
        var air = BenchAir.Create(Bench.Load("free", "simulation.impairments=false"));
        var heard = new Complex32[400_003];
        air.Listen(123, heard);
        var power = Power(heard);
        Assert.Equal(1, power / Math.Pow(air.NoiseRms * air.Receiver.Gain.Magnitude, 2), 0.006);
        Assert.Equal(Math.Exp(-5), heard.Average(sample => sample.MagnitudeSquared > 5 * power ? 1 : 0), 5e-4);
        Assert.NotEqual(default, heard[^1]);
        var limit = 4 * power * Math.Sqrt(heard.Length);
        foreach (var lag in new[] { 1, 2, 4, 8, 16, 2048 })
        {
            var pairs = heard.Zip(heard.Skip(lag));
            var correlation = pairs.Select(pair => pair.First * pair.Second.Conjugate()).Aggregate(Complex32.Add);
            var pseudoCorrelation = pairs.Select(pair => pair.First * pair.Second).Aggregate(Complex32.Add);
            Assert.InRange(correlation.Magnitude, 0, limit);
            Assert.InRange(pseudoCorrelation.Magnitude, 0, limit);
        }
    }

    [Theory]
    [InlineData("lab", 8000)]
    [InlineData("free", 500)]
    public void An_interferer_has_its_chance_length_and_level_also_in_pieces(string name, int piece)
    {
        var quiet = BenchAir.Create(Flawless(name));
        var busy = BenchAir.Create(Flawless(name, "simulation.interferer_chance=0.3"));
        var tone = Tone(0.1, 8000);
        Complex32[] Hear(SimulatedAir air, long trueTicks)
        {
            air.Forget(trueTicks - 1000);
            for (var start = 0; start < tone.Length; start += piece)
            {
                air.Send(0, (long)air.Nodes[0].Crystal.ToDeviceTicks(trueTicks) + start, tone.AsSpan(start, piece));
            }

            var heard = new Complex32[16_000];
            for (var start = 0; start < heard.Length; start += piece)
            {
                air.Listen((long)air.Receiver.Crystal.ToDeviceTicks(trueTicks) - 4000 + start, heard.AsSpan(start, piece));
            }

            return heard;
        }

        List<int> middles = [];
        for (var burst = 1; burst <= 200; burst++)
        {
            var alone = Hear(quiet, burst * 100_000L);
            var nodesPower = Power(alone[4100..11_900]);
            Complex32[] packet = [.. Hear(busy, burst * 100_000L).Zip(alone, Complex32.Subtract)];
            var first = Array.FindIndex(packet, sample => sample.MagnitudeSquared > nodesPower / 100);
            if (first >= 0)
            {
                Assert.InRange(
                    Array.FindLastIndex(packet, sample => sample.MagnitudeSquared > nodesPower / 100) - first,
                    997,
                    999
                );
                Assert.Equal(10, Units.ToDb(Power(packet[first..(first + 1000)]) / nodesPower), 0.55);
                middles.Add(first + 500 - 4000);
            }
        }

        Assert.InRange(middles.Count, 42, 78);
        Assert.InRange(middles.Min(), -20, 800);
        Assert.InRange(middles.Max(), 7200, 8020);
    }

    [Fact]
    public void A_pattern_can_switch_within_a_burst()
    {
        var air = BenchAir.Create(Flawless("lab", "irs.profile=ideal", "simulation.direct_loss_db=200"));
        air.SetPatternAt(1000, [1]);
        air.SetPatternAt(2000, [0]);
        air.Send(0, 0, Tone(0, 3000));
        var heard = new Complex32[3000];
        air.Listen(0, heard);
        int[] around = [999, 1000, 1999, 2000];
        Assert.Equal([1, -1, -1, 1], around.Select(n => Math.Sign((heard[n] / heard[500]).Real)));
    }

    // The nodes arrive some 75 dB above the noise, and well under full scale.
    private static Bench Flawless(string name, params string[] settings) =>
        Bench.Load(name, [.. SimulatorTests.Flawless, "simulation.direct_loss_db=10", .. settings]);

    private static Complex32[] Tone(double cycles, int count) =>
        [.. Enumerable.Range(0, count).Select(n => (Complex32)(Math.Pow(10, -14 / 20.0) * Units.Phasor(Math.Tau * cycles * n)))];

    private static double Power(Complex32[] samples) => samples.Average(sample => (double)sample.MagnitudeSquared);
}

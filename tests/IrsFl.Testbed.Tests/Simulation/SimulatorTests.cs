using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Simulation;
using MathNet.Numerics;
using MathNet.Numerics.Statistics;
using Complex = System.Numerics.Complex;

namespace IrsFl.Testbed.Tests.Simulation;

/// <summary>Each flaw is measured from samples, as a lab would, and compared with its setting.</summary>
public sealed class SimulatorTests
{
    private const double Amplitude = 0.19952623;
    private const double ToneCycles = 0.125;
    internal static readonly string[] Flawless =
    [
        "nodes.count=1",
        "irs.rows=1",
        "irs.columns=1",
        "simulation.noise_figure_db=0",
        "simulation.direct_loss_db=0",
        "simulation.tx_power_dbm=40",
        "simulation.phase_jitter_deg=0",
        "simulation.wander_deg_per_root_s=0",
        "simulation.iq_image_db=-200",
        "simulation.dc_offset_dbc=-200",
        "simulation.converter_bits=24",
    ];

    [Fact]
    public void The_SNR_through_one_element_follows_the_link_budget()
    {
        var air = Air(
            "simulation.direct_loss_db=200",
            "irs.profile=ideal",
            "simulation.tx_power_dbm=30",
            "simulation.noise_figure_db=8"
        );
        var (x, y) = ((Room)air.Room).PlaceOf(0, false);
        var pathDb = (20 * Math.Log10(0.020 * 0.013 / (4 * Math.PI * double.Hypot(x, y) * 1.5))) + 12;
        pathDb += Units.ToDb(Math.Cos(Math.Atan2(y, x)) * Math.Cos(Math.Atan2(0.9, 1.2)));
        var noise = new Complex32[50_000];
        air.Listen(1_000_000, noise);
        var snrDb = Units.ToDb(Tone(Hear(air, 0, 50_000), ToneCycles).Power() / noise.Average(sample => sample.MagnitudeSquared));
        Assert.Equal(30 + pathDb - (-174 + 66.99 + 8) + Units.ToDb(air.Nodes[0].Gain.Power()), snrDb, 0.1);
    }

    [Fact]
    public void The_direct_path_is_Rayleigh_around_free_space_less_its_loss_and_decorrelates_as_set()
    {
        var bench = Bench.Load("lab", "simulation.ageing_time_s=2");
        var room = new Room(bench.Settings);
        var draws = Enumerable
            .Range(0, 4000)
            .Select(node =>
            {
                var (x, y) = room.PlaceOf(node, false);
                var expected = 0.1 * 299_792_458 / 5.53e9 / (4 * Math.PI * double.Hypot(x - 1.2, y + 0.9));
                var now = room.Direct(node, 0, false, [0, 3e6], 0);
                return (Now: now[0] / expected, Aside: now[1] / expected, Later: room.Direct(node, 0, false, [0], 2)[0] / expected);
            })
            .ToArray();
        Assert.Equal(1, draws.Average(draw => draw.Now.Power()), 0.05);
        Assert.Equal(1 - Math.Exp(-0.1), draws.Average(draw => draw.Now.Power() < 0.1 ? 1 : 0), 0.02);
        Assert.Equal(1 / Math.E, draws.Average(draw => (draw.Now * Complex.Conjugate(draw.Later)).Real), 0.05);
        Assert.Equal(
            1 / double.Hypot(1, Math.Tau * 3e6 * 50e-9),
            Units.InnerProduct([.. draws.Select(draw => draw.Now)], [.. draws.Select(draw => draw.Aside)]).Magnitude / 4000,
            0.06
        );
    }

    [Fact]
    public void A_sounding_sees_the_rooms_own_response()
    {
        using var lab = new Lab("simulation.impairments=false", "simulation.tx_power_dbm=40");
        lab.Uplink.Control.Csi.Sound("test", 0, Lab.Cancel);
        var measured = lab.Uplink.Control.Csi.Sound("test", 0, Lab.Cancel).Channels;
        var truth = lab.TrueChannelsLike(measured, new byte[256]).Effective(lab.States, new byte[256]);
        Assert.InRange(Units.ToDb(measured.Zip(truth, (a, b) => (a - b).Power()).Sum() / Units.Energy(truth)), -100, -45);
    }

    [Fact]
    public void Jitter_has_its_rms_on_both_radios()
    {
        var heard = Hear(Air("simulation.phase_jitter_deg=1"), 0, 500_000);
        var mean = Tone(heard, ToneCycles);
        var phases = heard.Select((sample, n) => (sample.ToComplex() * Units.Phasor(-Math.Tau * ToneCycles * n) / mean).Phase);
        Assert.Equal(Math.Sqrt(2), double.RadiansToDegrees(phases.StandardDeviation()), 0.1);
    }

    [Fact]
    public void Wander_grows_with_the_root_of_time()
    {
        var air = Air("simulation.wander_deg_per_root_s=3");
        Complex[] tones = [.. Enumerable.Range(0, 1200).Select(step => Tone(Hear(air, step * 1_250_000L, 64), ToneCycles))];
        double ChangeDeg(int lag) =>
            double.RadiansToDegrees(tones.Skip(lag).Zip(tones, (later, earlier) => (later / earlier).Phase).RootMeanSquare());
        Assert.Equal(3 * Math.Sqrt(2 * 0.25), ChangeDeg(1), 0.15);
        Assert.Equal(3 * Math.Sqrt(2), ChangeDeg(4), 0.5);
    }

    [Fact]
    public void A_mixer_has_its_image_and_DC_and_a_converter_its_steps_and_limit()
    {
        var frontEnd = BenchAir.Create(Bench.Load("lab")).Nodes[0];
        Complex32[] mixed = [.. Enumerable.Range(0, 800).Select(n => (Complex32)Units.Phasor(Math.Tau * ToneCycles * n))];
        frontEnd.Mix(mixed.AsSpan(0, 403), 1);
        frontEnd.Mix(mixed.AsSpan(403), 1);
        Assert.Equal(-45, Units.ToDb(Tone(mixed, -ToneCycles).Power()), 0.01);
        Assert.Equal(-40, Units.ToDb(Tone(mixed, 0).Power()), 0.01);
        Complex32[] samples = [new(0.3f, 1.5f), new(-7, 0), default, default, new(0.3f, -7)];
        frontEnd.Convert(samples);
        Assert.Equal([new(614 / 2048f, 2047 / 2048f), new(-1, 0), default, default, new(614 / 2048f, -1)], samples);
    }

    [Theory]
    [InlineData("simulation.carrier_offsets_hz=200", 200)]
    [InlineData("simulation.clock_offsets_ppm=40", 40e-6 * ToneCycles * 5e6)]
    public void An_offset_shifts_a_tone(string setting, double expectedHz)
    {
        var heard = Hear(Air(setting), 0, 20_000);
        Assert.Equal(
            expectedHz,
            (Tone(heard[10_000..], ToneCycles) / Tone(heard[..10_000], ToneCycles)).Phase / Math.Tau / 0.002,
            1.0
        );
    }

    [Fact]
    public void Each_tune_gives_a_new_phase_and_the_same_gain_within_a_decibel()
    {
        var frontEnd = BenchAir.Create(Bench.Load("lab")).Nodes[3];
        Complex[] gains =
        [
            .. Enumerable
                .Range(0, 400)
                .Select(_ =>
                {
                    frontEnd.Tune(0);
                    return frontEnd.Gain;
                }),
        ];
        Assert.InRange(gains.Aggregate(Complex.Add).Magnitude / 400, 0, 0.15);
        Assert.InRange(Units.ToDb(Assert.Single(gains.Select(gain => Math.Round(gain.Power(), 9)).Distinct())), -1, 1);
    }

    [Fact]
    public void The_papers_channels_have_the_reference_models_powers()
    {
        var expected = Subprocess
            .Python(
                "scipy",
                """
                import sys; sys.path.insert(0, sys.argv[1])
                from model import *
                rng = np.random.default_rng(1)
                draws = [draw(rng, positions(rng, 20), 10, 20) for _ in range(200)]
                print(*(np.mean([np.mean(10 * np.log10(np.abs(d[i]) ** 2)) for d in draws]) for i in (0, 1)))
                """,
                TestData.Reference
            )
            .Split(' ')
            .Select(word => double.Parse(word, System.Globalization.CultureInfo.InvariantCulture))
            .ToArray();
        var draws = Enumerable
            .Range(0, 200)
            .Select(seed => new PaperChannels(Bench.Load("paper", $"seed={seed}").Settings).Draw(1))
            .ToArray();
        Assert.Equal(expected[0], draws.SelectMany(draw => draw.Direct).Average(path => Units.ToDb(path.Power())), 0.2);
        Assert.Equal(expected[1], draws.SelectMany(draw => draw.Cascade).Average(path => Units.ToDb(path.Power())), 0.2);
        var slow = new PaperChannels(Bench.Load("paper", "simulation.coherence_rounds=3").Settings);
        Assert.Equal(slow.Draw(1).Direct, slow.Draw(3).Direct);
        Assert.NotEqual(slow.Draw(3).Direct, slow.Draw(4).Direct);
    }

    private static SimulatedAir Air(params string[] settings) => BenchAir.Create(Bench.Load("lab", [.. Flawless, .. settings]));

    private static Complex32[] Hear(SimulatedAir air, long startTicks, int count)
    {
        var heard = new Complex32[count];
        air.Send(
            0,
            startTicks,
            [
                .. Enumerable
                    .Range(0, count + 128)
                    .Select(n => Complex32.FromPolarCoordinates((float)Amplitude, (float)(Math.Tau * (ToneCycles * n % 1)))),
            ]
        );
        air.Listen(startTicks + 64, heard);
        air.ForgetBursts();
        return heard;
    }

    private static Complex Tone(Complex32[] samples, double cycles) =>
        samples.Select((sample, n) => sample.ToComplex() * Units.Phasor(-Math.Tau * cycles * n)).Aggregate(Complex.Add)
        / samples.Length;
}

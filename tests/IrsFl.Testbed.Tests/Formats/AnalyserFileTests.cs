using System.Globalization;
using System.Numerics;
using System.Text;
using IrsFl.Testbed.Formats;

namespace IrsFl.Testbed.Tests.Formats;

public sealed class AnalyserFileTests : IDisposable
{
    private readonly TempFolder _folder = new();

    public void Dispose() => _folder.Dispose();

    [Fact]
    public void Version_1_agrees_with_scikit_rf_on_the_files_that_it_ships()
    {
        var folder = TestData.ScikitRf("");
        // This scikit-rf reads no version 2, and takes the noise block of ntwk_noise for a twelfth point.
        var paths = Directory.GetFiles(folder, "*.s?p", SearchOption.AllDirectories);
        Assert.InRange(
            CompareWithScikitRf(Array.FindAll(paths, path => !path.Contains("_V2") && !path.Contains("_noise"))),
            150,
            400
        );
        Assert.Equal(11, Trace.Read($"{folder}/tests/ntwk_noise.s2p", "S21").Values.Length);
        Near(new Complex(7, 8), Trace.Read($"{folder}/io/tests/pna_csv_reim.csv", "R1,1").At(1.1e12));
        Near(-0.999987, Trace.Read($"{folder}/tests/cst_example_6ports_V2.s6p", "S11").At(0));
    }

    [Fact]
    public void Files_from_real_analysers_and_of_version_2_give_the_values_printed_in_them()
    {
        var folder = TestData.External("samples");
        Assert.InRange(
            CompareWithScikitRf([.. Directory.GetFiles($"{folder}/touchstone").Where(path => path[^1] is 'p' or 'P')]),
            18,
            24
        );
        (string Name, string Parameter, double Hertz, double Magnitude, double Degrees)[] printed =
        [
            ("touchstone/ex_4.ts", "S32", 1e9, 32, 0),
            ("touchstone/ex_5.ts", "S23", 6e9, 0.53, -79.34),
            ("touchstone/ex_6.ts", "S23", 6e9, 0.53, -79.34),
            ("touchstone/ex_6.ts", "S22", 5e9, 0.60, 161.20),
            ("touchstone/ex_17.ts", "S21", 22e9, 1.30, 40),
            ("touchstone/ansys.ts", "S22", 0, 0.9945831782414963, 180),
            ("keysight-csv/pattern-1.csv", "S44", 3e9, 0.15287951, -135.14299),
        ];
        Assert.All(printed, point =>
            Near(Polar(point.Magnitude, point.Degrees), Trace.Read($"{folder}/{point.Name}", point.Parameter).At(point.Hertz))
        );
        Refusal.Says(() => Trace.Read($"{folder}/touchstone/ex_7.ts", null), "Z-parameters and no S-parameters");
        Refusal.Says(() => Trace.Read($"{folder}/touchstone/ex_12.ts", null), "H-parameters and no S-parameters");
        Refusal.Says(() => Trace.Read($"{folder}/keysight-csv/pattern-2.csv", null), "S33, S34, S43, S44");
    }

    [Theory]
    [InlineData("[Two-Port Data Order] 12_21", "1 0 0.5 30 2 0 3 0")]
    [InlineData("[Two-Port Data Order] 21_12", "1 0 2 0 0.5 30 3 0")]
    [InlineData("[Matrix Format] Lower\n[Begin Information]\n[Ends] free text\n[End Information]", "1 0\n0.5 30 3 0")]
    public void Version_2_keywords_say_where_a_parameter_is(string keywords, string numbers)
    {
        var text = $"[Version] 2.0\n# GHz S MA R 50\n[Number of Ports] 2\n{keywords}\n[Network Data]\n5.5 {numbers}\n[End]\n";
        Near(Polar(0.5, 30), Trace.Read(_folder.Write("a.ts", text), "S12").At(5.5e9));
    }

    [Theory]
    [InlineData("a.s1p", "! made by hand\r\n# mhz s db r 50\r\n\r\n5500 -6.0206 30\r\n5600 -20 40")]
    [InlineData("a.txt", "# GHz S RI R 50\n5.5 0.4330127 0.25\n")]
    [InlineData(
        "a.ts",
        "[version] 2.1\n# GHz S MA\n[Number of Ports] 2\n[Matrix Format] upper\n[Network Data]\n5.5 0.5 30 1 2 3 4\n[End]"
    )]
    [InlineData("a.csv", "Board 7, state on\n\nFrequency (GHz),Magnitude (dB),Phase (deg)\n5.6,-20,40\n,,\n5.5,-6.0206,30\n")]
    [InlineData("a.csv", "FREQ [MHZ];PHASE [°];MAG [DB]\n5500,0;30;-6,0206\n")]
    [InlineData("a.csv", "\"frequencyHz\",\"magnitudeLinear\",\"phaseRad\"\n\"5,5e9\",\"0,5\",\"0,5235988\"\n")]
    [InlineData("a.csv", "BEGIN CH1_DATA\nFreq(Hz),S11(DB),S11(DEG),note\n5.5e9,-6.0206,30,a\nEND,,,b\n")]
    [InlineData("a.tsv", "f/kHz\tS11 Re\tS11 Im\n5500000\t0.4330127\t0.25\n")]
    [InlineData("a.dat", "# freq (Hz)  magnitude  phase\n5.5e9  0.5  30\n")]
    public void Files_as_people_save_them_give_the_same_value(string name, string text) =>
        Assert.All(
            new[] { new UTF8Encoding(false), Encoding.UTF8, Encoding.Unicode, Encoding.BigEndianUnicode, Encoding.Latin1 },
            encoding =>
            {
                File.WriteAllText(_folder[name], text, encoding);
                Near(Polar(0.5, 30), Trace.Read(_folder[name], null).At(5.5e9));
            }
        );

    [Theory]
    [InlineData("a.s1p", "# GHz S MA R 50\n5,5 0,5 30", "line 2", "decimal points")]
    [InlineData("a.s2p", "# GHz S MA R 50\n5.5 0.5 30 1 2", "line 2", "has 9 numbers")]
    [InlineData("a.s1p", "# GHz S MA R 50\n5.5 0.5 30\n5.4 0.5 30", "line 3", "must rise")]
    [InlineData("a.csv", "freq_ghz,db,deg\n5,5,-6,0,30", "line 2", "semicolons")]
    [InlineData("a.csv", "freq_mhz;db;deg\n5,500;-6.0;30", "line 2", "thousands")]
    [InlineData("a.csv", "frequency,db,deg\n5.5,-6,30", "'frequency'", "(GHz)")]
    [InlineData("a.csv", "ghz,db,phase\n5.5,-6,3", "'phase'", "(deg) or (rad)")]
    [InlineData("a.csv", "ghz,db,deg\n5.5,NaN,3", "line 2", "not a finite number")]
    [InlineData("a.csv", "1,2,3", "no S-parameters", "header")]
    public void A_doubtful_file_is_refused_with_its_place_and_cause(string name, string text, string place, string cause) =>
        Refusal.Says(() => Trace.Read(_folder.Write(name, text), null), name, place, cause);

    [Fact]
    public void A_profile_is_normalised_interpolates_across_a_phase_wrap_and_does_not_extrapolate()
    {
        Trace Line(double magnitude, double fromDegrees, double toDegrees, double toHz) =>
            new("x", [1e9, toHz], [Polar(magnitude, fromDegrees), Polar(magnitude, toDegrees)]);
        ElementProfile
            .FromTraces([Line(0.2, -170, -150, 2e9), Line(0.4, 20, 20, 3e9)], Line(0.5, 20, 20, 3e9), "")
            .Save(_folder["p.json"]);
        var profile = ElementProfile.Load(_folder["p.json"]);
        Near(Polar(0.4, 180), profile.States[0].At(1.5e9));
        Near(0.8, profile.States[1].At(1.5e9));
        Refusal.Says(() => profile.States[1].At(2.001e9), "1 to 2 GHz", "does not extrapolate");
    }

    [Fact]
    public void The_built_in_profile_follows_the_published_figure()
    {
        var (path, profile) = (TestData.External("samples/opensourceris/reflection.csv"), ElementProfile.Load("opensourceris"));
        foreach (var (state, published) in profile.States.Zip([Trace.Read(path, "off"), Trace.Read(path, "on")]))
        {
            Assert.All(published.FrequenciesHz, hertz =>
                Assert.InRange((state.At(hertz) - published.At(hertz)).Magnitude, 0, 0.01)
            );
        }

        Assert.Equal(
            179.4,
            Math.Abs(double.RadiansToDegrees((profile.States[0].At(5.53e9) / profile.States[1].At(5.53e9)).Phase)),
            0.05
        );
    }

    /// <summary>Compares the corners of each file's matrix, and gives the number of traces that agreed.</summary>
    private static int CompareWithScikitRf(string[] paths)
    {
        var lines = Subprocess.Python(
            "skrf.io.touchstone",
            """
            import sys, numpy as np
            np.complex = complex  # this scikit-rf predates the alias's removal
            from skrf.io.touchstone import Touchstone
            for path in sys.argv[1:]:
                f, s = Touchstone(path).get_sparameter_arrays()
                last, some = s.shape[1] - 1, slice(None, None, 1 + len(f) // 20)
                for i, j in sorted({(0, 0), (0, last), (last, 0), (last, last)}):
                    if abs(s[:, i, j]).max() > 2e-10:
                        print('trace', path, f'S{i + 1}{j + 1}', len(f), *np.c_[f, s[:, i, j].real, s[:, i, j].imag][some].ravel(), sep='|')
            """,
            paths
        );
        string[][] traces = [.. lines.Split('\n').Select(line => line.Split('|')).Where(cells => cells[0] == "trace")];
        Assert.All(traces, cells =>
        {
            var trace = Trace.Read(cells[1], cells[2]);
            var numbers = Array.ConvertAll(cells[3..], cell => double.Parse(cell, CultureInfo.InvariantCulture));
            Assert.Equal(numbers[0], trace.Values.Length);
            Assert.All(numbers[1..].Chunk(3), point => Near(new Complex(point[1], point[2]), trace.At(point[0])));
        });
        return traces.Length;
    }

    private static Complex Polar(double magnitude, double degrees) =>
        Complex.FromPolarCoordinates(magnitude, double.DegreesToRadians(degrees));

    private static void Near(Complex expected, Complex actual) =>
        Assert.True((expected - actual).Magnitude < 1e-6, $"{actual} is not {expected}");
}

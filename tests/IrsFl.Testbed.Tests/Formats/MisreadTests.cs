using System.IO.Compression;
using System.Numerics;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Datasets;
using IrsFl.Testbed.Formats;
using IrsFl.Testbed.Runs;

namespace IrsFl.Testbed.Tests.Formats;

/// <summary>Files that invite a wrong reading. A case is a file of tests/misread, or else a name, a colon and the text.</summary>
public sealed class MisreadTests : IDisposable
{
    private const string Header = "a.csv:Frequency (GHz),Magnitude (dB),Phase (deg)\n";
    private const string Version2 = "a.ts:[Version] 2.0\n# GHz S DB R 50\n[Number of Ports] 1\n";
    private readonly TempFolder _folder = new();

    public void Dispose() => _folder.Dispose();

    [Theory]
    [InlineData("two-grids.csv", "on")]
    [InlineData("return-loss.csv", null)]
    [InlineData("title-words.csv", null)]
    [InlineData("s11-db-phase.csv", null)]
    [InlineData("capacitance-column.csv", null)]
    [InlineData("space-units.txt", null)]
    [InlineData("minus-inf.s2p", null)]
    [InlineData("dup.s1p", null)]
    [InlineData("a.csv:GHz,off dB,off deg,GHz,on dB,on deg\n5,-1,0,5.5,-3.25,60.25\n6,-1,0,,,\n", "on")]
    [InlineData(
        "a.csv:IF bandwidth (Hz),Freq (GHz),S11 (dB),Phase (deg),S21 (dB),Phase (deg)\n100,5.5,-1,0,-3.25,60.25\n",
        "S21"
    )]
    [InlineData("a.csv:Freq (Hz),Freq (GHz),dB,deg\n5.5e9,5.5,-3.25,60.25\n", null)]
    [InlineData("a.csv:Frequency,Insertion loss,Phase\nGHz,dB,deg\n5.5,3.25,60.25\n", null)]
    [InlineData("a.csv:Frequency (GHz),Return loss (dB),Phase (deg)\n5.5,-3.25,60.25\n", null)]
    [InlineData("a.csv:Frequency, magnitude, phase\n\nGHz;dB;deg\n# frequency, magnitude, phase\n5,5;-3,25;60,25\n", null)]
    [InlineData("a.csv:Phase (deg),S11 (dB),Angle (deg),Frequency (GHz)\n-,-,-,-\n60.25,-3.25,45,5.5\n", null)]
    [InlineData("a.txt:Freq\u00A0GHz  Mag\u00A0dB  Phase\u00A0deg\n5.5  -3.25  60.25\n", null)]
    [InlineData("a.csv:GHz,dB,phase\n5.5,-3.25,60.25\n5.6,-3,-170\n", null)]
    [InlineData(Header + "5.5,-3.25,60.25\n#------\n5.5,-3.25,60.25\n", null)]
    [InlineData("a.s2p:# GHz S DB R 50\n5.5 -3.25 60.25 nan nan -Inf 0 -1.#INF 0\n", null)]
    [InlineData("a.csv:GHz,Pathloss (dB),Phase (deg)\n5.5,3.25,60.25\n", null)]
    [InlineData("a.csv:GHz,PL_dB,deg\n5.5,3.25,60.25\n", null)]
    [InlineData("a.csv:GHz,Magnitude (dBW),Phase (deg)\n5.5,-33.25,60.25\n", null)]
    [InlineData("a.csv:GHz,Magnitude (mW),Phase (deg)\n5.5,0.47315125896,60.25\n", null)]
    [InlineData("a.csv:GHz,Power (\u00B5W),Phase (deg)\n5.5,473.15125896,60.25\n", null)]
    [InlineData("a.csv:W [mm],GHz,\"Magnitude\n(dB)\",Phase (deg),note\n3,5.5,-3.25,60.25,\"door\nopen\"\n", null)]
    [InlineData(Header + "5.4,-1,0\nFrequency (GHz),Magnitude (dB),Phase (deg)\n5.5,-3.25,60.25\n", null)]
    [InlineData(Header + "5.4,-3.25,60.25\n5.45,-1,9.91E37\n5.5,-200,0\n5.6,-3.25,60.25\n", null)]
    [InlineData("a.csv:GHz,Loss (dB),deg\n5.4,3.25,60.25\n5.5,-9.9E37,0\n5.6,3.25,60.25\n", null)]
    [InlineData("a.s1p:# GHz S DB R 50\n5.4 -3.25 60.25\n5.45 9.91e37 0\n5.5 -999 0\n5.6 -3.25 60.25\n", null)]
    public void The_value_is_minus_3_25_dB_at_60_25_degrees(string file, string? parameter) =>
        AssertPolar(-3.25, 60.25, Trace.Read(PathOf(file), parameter).At(5.5e9));

    [Theory]
    [InlineData("unwrapped-rad.csv", null, "add (deg) or (rad)")]
    [InlineData("time-sweep.s1p", null, "seconds")]
    [InlineData("error-cell.csv", null, "line 3")]
    [InlineData("pna-cut.csv", null, "cut short")]
    [InlineData("unmeasured.s2p", "S22", "not measured")]
    [InlineData("minus-inf.s2p", "S22", "not measured")]
    [InlineData(Header + "5.4,-1,0\n#N/A,#N/A,#N/A\n", null, "line 3")]
    [InlineData(Header + "5.4,-1,0\n######,-3,60\n", null, "line 3")]
    [InlineData(Header + "5.4,-1,0\nEND\n5.5,-1,0\n", null, "line 4: numbers follow END")]
    [InlineData(Header + "5.4,-1,0\n5.4,-2,0\n", null, "twice")]
    [InlineData(Header + "5400000000,-1,0\n", null, "unit is wrong")]
    [InlineData("a.txt:GHz dB deg\n5.4 -1 0\n#DIV/0! -3 60\n", null, "line 3")]
    [InlineData("a.txt:Oven temperature GHz dB deg note\n20 5.5 -3 60 7\n", null, "5 cells under the 6 headers")]
    [InlineData("a.csv:Span (GHz),Centre (GHz),dB,deg\n1,5.5,-3,60\n", null, "keep one")]
    [InlineData("a.csv:GHz,Loss (dB),Phase (deg)\n5.4,-1,0\n5.5,1,0\n", null, "both signs")]
    [InlineData("a.csv:GHz,Pwr (linear),Phase (deg)\n5.4,0.25,0\n5.5,0.25,0\n", null, "not an amplitude")]
    [InlineData("a.csv:GHz,Power (linear),Phase (deg)\n5.4,0.5,0\n", null, "not an amplitude")]
    [InlineData("a.csv:GHz,re(Z11),im(Z11)\n5.4,50,3\n", null, "not an S-parameter")]
    [InlineData("a.s1p:# GHz S DB R 50\n5.4 -1 0\n#REF! -1 0\n", null, "line 3")]
    [InlineData("a.s1p:# GHz S DB R 50\n5.4 -1 0\n# MHz S MA R 50\n5500 1 0\n", null, "line 3: this option line differs")]
    [InlineData("a.s1p:# GHz S DB R 50\n5.4 -1 0\n5.5 nan 0\n", null, "line 3: S11 is not a finite number")]
    [InlineData("a.s2p:# GHz S DB R 50\n5 0 0 0 0 0 0 0 0\n4 1 1 1 1\n6 0 0 0 0 0 0 0 0\n", null, "line 4: the noise block")]
    [InlineData(Version2 + "[Network Data]\n5.4 -1 0\n[End]\n5.5 -1 0\n", null, "more follows [End]")]
    [InlineData(Version2 + "[Matrix Fromat] Lower\n[Network Data]\n5.4 -1 0\n[End]\n", null, "Did you mean 'Matrix Format'")]
    [InlineData("a.csv:GHz;dB;deg\n5.5;[-3.1, -3.2];0\n", null, "line 2: the cell under 'dB' holds a list")]
    [InlineData("a.csv:GHz,Power (1e-9 W),Phase (deg)\n5.5,3,0\n", null, "prefix or a factor")]
    [InlineData("a.csv:GHz,Power after cable loss (dB),Phase (deg)\n5.5,3,0\n", null, "a power or a loss")]
    public void A_trace_in_doubt_is_refused(string file, string? parameter, string cause) =>
        Refusal.Says(() => Trace.Read(PathOf(file), parameter), Path.GetFileName(PathOf(file)), cause);

    [Theory]
    [InlineData("h\n1,-1.50\n2,-2.25\n3,-7", true)]
    [InlineData("h\n1 1.5e-03\n2 2.5e-03\n3 7.5e-0", true)]
    [InlineData("h\n1,-1.50\n2,-2.25\n3,-7\n", false)]
    [InlineData("h\n1,-1.50\n2,-2.25\n3,7.00", false)]
    [InlineData("h\n1,-1\n2,-2.25\n3,-7", false)]
    public void A_text_cut_within_its_last_number_is_noticed(string text, bool isCut) =>
        Assert.Equal(isCut, TextEnd.LooksCutShort(text));

    [Fact]
    public void A_spike_is_found_and_a_deep_resonance_is_not()
    {
        // A critically coupled resonator, two steps wide, whose reflection is 0 at point 100.
        var random = new SeededRandom(1, "noise");
        double[] detunings = [.. Enumerable.Range(-100, 201).Select(step => (double)step)];
        var values = Array.ConvertAll(detunings, x =>
            (new Complex(0, x) / new Complex(1, x)) + (0.01 * random.NextComplexGaussian())
        );
        values[40] *= 0.7;
        Assert.Equal([40], TraceSpikes.Find(new Trace("", detunings, values)));
    }

    [Fact]
    public void The_reference_is_the_states_own_parameter_or_is_asked_for()
    {
        var transmissions = TraceImport.ReadStates([PathOf("s21-off.csv"), PathOf("s21-on.csv")], []);
        var plate = TraceImport.ReadReference(PathOf("plate.s2p"), null, transmissions);
        AssertPolar(-2, 15, ElementProfile.FromTraces(transmissions, plate, "").States[0].At(5.5e9));
        Refusal.Says(() => TraceImport.ReadReference(PathOf("dup.s1p"), null, transmissions), "--reference-parameter from: S11");
        Refusal.Says(() => TraceImport.ReadStates([PathOf("s21-off.csv"), PathOf("dup.s1p")], []), "S21", "S11", "--parameter");

        var three = PathOf("three-traces.csv");
        var states = TraceImport.ReadStates([three, three], ["off", "on"]);
        Refusal.Says(() => TraceImport.ReadReference(three, null, states), "--reference-parameter from: OFF, ON, PLATE");
        var profile = ElementProfile.FromTraces(states, TraceImport.ReadReference(three, "plate", states), "");
        AssertPolar(-4, 15, profile.States[0].At(5.5e9));
        AssertPolar(-3, -165, profile.States[1].At(5.5e9));
    }

    [Theory]
    [InlineData("dead_snake.json", "Did you mean 'deadElements'")]
    [InlineData("betas.json", "Did you mean 'beta'")]
    [InlineData("surrogate-key.json", "not valid Unicode")]
    [InlineData("log.csv:Number,pattern,power\n1,FF,-40\n", "'irsfl fit'")]
    [InlineData("""a.json:{"format": "irsfl-channels/1", "direct": [[[1, 0""", "cut short")]
    [InlineData("""a.json:{"format": "irsfl-channels/1", "direct": [[[NaN, 0]]]}""", "direct holds NaN")]
    [InlineData("""a.json:{"format": "irsfl-channels/1", "groups": [1], "groups": [2]}""", "groups is given twice")]
    [InlineData(
        """a.json:{"format": "irsfl-channels/1", "groups": [1.5], "direct": 1, "cascade": 1}""",
        "groups has the wrong type"
    )]
    [InlineData("""a.json:{"format": "irsfl-channels/1"} {"format": "irsfl-channels/1"}""", "not valid JSON")]
    [InlineData(
        """a.json:{"format": "irsfl-channels/1", "direct": [[[1, 0]]], "cascade": [[[[1, 0], [9.91e37, 0]]]]}""",
        "node 0, subcarrier 0, element 1"
    )]
    public void A_channel_file_in_doubt_is_refused(string file, string cause) =>
        Refusal.Says(() => ChannelFile.Load(PathOf(file)), Path.GetFileName(PathOf(file)), cause);

    [Fact]
    public void Whole_numbers_may_be_written_as_MATLAB_writes_them()
    {
        Assert.Equal([2], ChannelFile.Load(PathOf("dead_scalar.json")).Surface.DeadElements);
        Assert.Equal([1, 1, 2, 2], ChannelFile.Load(PathOf("groups_float.json")).Surface.Groups);
    }

    [Fact]
    public void A_profile_has_its_keys_checked_too() =>
        Refusal.Says(
            () => ElementProfile.Load(PathOf("""p.json:{"format": "irsfl-elements/1", "frequencies_hz": [1], "states": []}""")),
            "Did you mean 'frequenciesHz'"
        );

    [Fact]
    public void Arrays_after_the_first_are_refused()
    {
        var path = PathOf("appended.npy");
        Refusal.Says(() => StoredGradients.Load([path], null), "more follows the first array");
        Refusal.Says(() => StoredGradients.Load([path, path], null), "more follows the first array");
    }

    [Fact]
    public void No_memory_is_taken_on_a_headers_word_even_where_the_length_is_unknown()
    {
        var images = PathOf("idx-cut/train-images-idx3-ubyte");
        File.WriteAllBytes(_folder["images.gz"], Gzip(File.ReadAllBytes(images)));
        var header = File.ReadAllBytes(PathOf("header-only.npy"));
        var byColumns = System.Text.Encoding.Latin1.GetBytes(
            System.Text.Encoding.Latin1.GetString(header).Replace("False", "True ")
        );
        Stream Pipe(byte[] start) =>
            new GZipStream(new MemoryStream(Gzip([.. start, .. new byte[40_000]])), CompressionMode.Decompress);

        var before = GC.GetAllocatedBytesForCurrentThread();
        Refusal.Says(() => DatasetFiles.Load(PathOf("idx-cut")), "truncated");
        Refusal.Says(() => IdxFile.Read(_folder["images.gz"], 3), "truncated");
        Refusal.Says(() => new GradientFiles(Pipe(header), "").Read("stdin"), "truncated");
        Refusal.Says(() => new GradientFiles(Pipe(byColumns), "").Read("stdin"), "truncated");
        Refusal.Says(() => new NpyReader(Pipe(header), "").ReadOnlyArray(""), "truncated");
        Assert.InRange(GC.GetAllocatedBytesForCurrentThread() - before, 0, 16 << 20);
    }

    private static byte[] Gzip(byte[] bytes)
    {
        var packed = new MemoryStream();
        using (var stream = new GZipStream(packed, CompressionLevel.Fastest))
        {
            stream.Write(bytes);
        }

        return packed.ToArray();
    }

    private static void AssertPolar(double db, double degrees, Complex value)
    {
        Assert.Equal(db, 20 * Math.Log10(value.Magnitude), 1e-6);
        Assert.Equal(degrees, double.RadiansToDegrees(value.Phase), 1e-6);
    }

    private string PathOf(string file) =>
        file.Split(':', 2) is [var name, var text]
            ? _folder.Write(name, text)
            : Path.Combine(TestData.RepositoryRoot, "tests", "misread", file);
}

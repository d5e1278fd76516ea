using System.Numerics;
using IrsFl.Testbed.Calibration.Fitting.Logs;

namespace IrsFl.Testbed.Tests.Calibration;

public sealed class PatternLogTests : IDisposable
{
    // Every log here has these two patterns, with amplitudes of 0.1 and 0.01 and, where it has phases, 90 and -180 degrees.
    private static readonly byte[][] Patterns =
    [
        [0, 0, 0, 0, 1, 0, 1, 0],
        [1, 1, 1, 1, 0, 0, 0, 1],
    ];
    private readonly TempFolder _folder = new();

    public void Dispose() => _folder.Dispose();

    [Theory]
    [InlineData("N; Pattern; Power\n0;0x0a;-20;\n1;0xf1;-40.0;\n")]
    [InlineData("Room 12, Tuesday\n\nconfig;Rx Angle;Tx power (dBm);RxPower_dBm\n0A;30;10;-20,0\nF1;31;11;-40,0\n")]
    [InlineData("pattern_id,pattern,power (mW)\n7,00001010,0.01\n8,11110001,1e-4\n")]
    [InlineData("state\tamplitude (linear)\n0000 1010\t0.1\n1111 0001\t0.01\n")]
    [InlineData("pattern,path loss (dB)\n\"[1, 1, 1, 1, -1, 1, -1, 1]\",20\n\"[-1, -1, -1, -1, 1, 1, 1, -1]\",40\n")]
    [InlineData("pattern,power\n0xa,0.01\n0xf1,0.0001\n")]
    [InlineData("pattern,rssi\n0b00001010,-20 dBm\n0b11110001,-40 dBm\n0b11110000,\n")]
    [InlineData("# pattern power\n!0x0A -20\n!0xF1 -40\n")]
    [InlineData("e1,e2,e3,e4,e5,e6,e8,e7,S21 (dB)\n0,0,0,0,1,0,0,1,-20\n1,1,1,1,0,0,1,0,-40\n")]
    public void Powers_are_read_as_people_log_them(string text) => AssertUsual(Read(text), hasPhase: false);

    [Theory]
    [InlineData("pattern,re,im,power (dB)\n0a,0,0.1,-20\nf1,-0.01,0,-40\n")]
    [InlineData("pattern,I,Q\n0a,0,0.1\nf1,-0.01,0\n")]
    [InlineData("pattern,S21 (dB),Phase (deg)\n0a,-20,90\nf1,-40,-180\n")]
    [InlineData("pattern,mag,phase_rad\n0a,0.1,1.5707963268\nf1,0.01,3.1415926536\n")]
    [InlineData("pattern,h\n0a,0.1j\nf1,(-1e-2+0j)\n")]
    [InlineData("pattern,reading\n0a,0 + 0.1i\nf1,-0.01-0i\n")]
    public void Complex_readings_keep_their_phase(string text) => AssertUsual(Read(text), hasPhase: true);

    [Theory]
    [InlineData("pattern,Frequency (GHz),power (dBm)\n0a,5.6,-6\n0a,5.5,-20\nf1,5.5,-40\nf1,5.6,-7\n")]
    [InlineData("pattern,f,power (dBm)\n0a,5.5e9,-20\nf1,5.5e9,-40\n0a,5.6e9,-6\nf1,5.6e9,-7\nff,5.6e9,-1\n")]
    [InlineData("pattern,P 5.6 GHz (dBm),P 5500MHz (dBm)\n0a,-6,-20\nf1,-7,-40\n")]
    [InlineData("pattern,5500000000,5.6e9\n0a,-20,-6\nf1,-40,-7\n")]
    public void Frequencies_run_down_or_across(string text)
    {
        var log = Read(text);
        Assert.Equal([5.5e9, 5.6e9], log.FrequenciesHz!);
        Assert.Equal(Units.AmplitudeFromDb(-7), log.Readings[1][1].Real, 1e-9);
        AssertUsual(log.Around(5.52e9, 0), hasPhase: false);
        Refusal.Says(() => log.Around(2.4e9, 0), "do not cover");
    }

    [Fact]
    public void A_row_may_name_an_analyser_file()
    {
        Directory.CreateDirectory(_folder["traces"]);
        _folder.Write("traces/a.s2p", "# GHz S MA R 50\n5.5 0.9 0 0.1 90 0.5 0 0.9 0\n");
        _folder.Write("traces/b.s2p", "# MHz S DB R 50\n5500 -1 0 -40 180 -9 0 -1 0\n");
        _folder.Write("traces/c.s2p", "# MHz S DB R 50\n5501 -1 0 -40 180 -9 0 -1 0\n");
        const string Text = "pattern,file\n0a,traces\\a.s2p\nf1,traces/b.s2p\n";
        AssertUsual(Read(Text), hasPhase: true);
        Assert.Equal(0.5, Read(Text, new LogOptions { ReadingName = "S12" }).Readings[0][0].Real, 1e-9);
        Refusal.Says(() => Read(Text + "ff,traces/c.s2p\n"), "line 4", "frequencies");
        Refusal.Says(() => Read(Text + "ff,d.s2p\n"), "line 4", "no such file");
    }

    [Fact]
    public void NumPy_and_Octave_logs_are_read_either_way_round()
    {
        Subprocess.Python(
            "numpy",
            """
            import numpy as np, os, sys
            os.chdir(sys.argv[1])
            bits = np.unpackbits(np.array([[10], [241]], np.uint8), axis=1)
            np.savez('boards.npz', patterns=bits.reshape(2, 2, 4).astype(bool), power_dbm=[-20, -40], tx_power_dbm=3)
            np.savez('texts.npz', patterns=['0x0a', '0xf1'], s21=[[.1j, 1, 2], [-.01, 3, 4]], frequenciesHz=[1e9, 2e9, 3e9])
            """,
            _folder.Root
        );
        Octave.Run(
            _folder,
            "configs = [0 0 0 0 1 0 1 0; 1 1 1 1 0 0 0 1]'; S21 = [3 4; 1 2; .1i -.01]; freq_GHz = [3 2 1]; save('-v7', 'log.mat')"
        );
        AssertUsual(PatternLog.Read(_folder["boards.npz"], new LogOptions()), hasPhase: false);
        AssertUsual(PatternLog.Read(_folder["texts.npz"], new LogOptions()).Around(1e9, 0), hasPhase: true);
        AssertUsual(PatternLog.Read(_folder["log.mat"], new LogOptions()).Around(1e9, 0), hasPhase: true);
    }

    [Fact]
    public void Options_say_what_the_log_does_not()
    {
        var options = new LogOptions
        {
            PatternName = "Muster",
            ReadingName = "Pegel",
            Unit = ReadingUnit.Amplitude,
        };
        AssertUsual(Read("Muster;Pegel\n0a;0,1\nf1;0,01\n", options), hasPhase: false);
        const string Text = "pattern,power (dB)\n1230,-1\n";
        Assert.Equal([1, 2, 3, 0], Read(Text, new LogOptions { StateCount = 4 }).Patterns[0]);
        Assert.Equal(
            [0, 1, 0, 2, 0, 3],
            Read(
                Text,
                new LogOptions
                {
                    StateCount = 4,
                    ElementCount = 6,
                    Notation = PatternNotation.Hex,
                }
            ).Patterns[0]
        );
    }

    [Theory]
    [InlineData("0a,-20\nf1,-40\n", "no header row")]
    [InlineData("pattern,power\n", "no rows")]
    [InlineData("pattern,power\n0a,20\nf1,40\n", "--unit")]
    [InlineData("pattern,s21\n0a,-0.2\nf1,0.4\n", "--unit")]
    [InlineData("pattern,power (W)\n0a,-20\n", "never negative")]
    [InlineData("pattern,power (dBm)\n0a,1e9\n", "line 2", "too large")]
    [InlineData("pattern,power (dBm)\n0a,\n", "no pattern has a reading")]
    [InlineData("pattern,power (dBm)\n0a,-2\nf1,overload\n", "line 3", "overload")]
    [InlineData("pattern,power (dBm)\n0x0a,-2\n0xf1,-3\n0xf,-3\n", "line 4", "cut")]
    [InlineData("pattern,power (dBm)\n1010,-2\n1110,-3\n11,-3\n", "line 4", "leading zeros")]
    [InlineData("pattern,power (dBm)\n1.01E+15,-2\n", "line 2", "spreadsheet")]
    [InlineData("pattern,power (dBm)\n1230,-2\n", "line 2", "--profile", "--notation")]
    [InlineData("pattern,power (dBm)\n0a,-2\n0g,-2\n", "line 3", "0g")]
    [InlineData("pattern,A (dBm),B (dBm)\n0a,-2,-3\nf1,-4,-5\n", "--reading", "'B (dBm)'")]
    [InlineData("pattern,mask,power (dBm)\n0a,0b,-3\n", "--pattern")]
    [InlineData("pattern,S21 (dB),phase\n0a,-2,3\n", "deg or rad")]
    [InlineData("pattern,frequency,power (dBm)\n0a,5.5,-3\n", "GHz")]
    [InlineData("e0,e2,power (dBm)\n0,1,-3\n", "element 1")]
    public void What_is_wrong_or_unclear_is_refused(string text, params string[] words) =>
        Refusal.Says(() => Read(text), ["log.csv", .. words]);

    private static void AssertUsual(PatternLog log, bool hasPhase)
    {
        Assert.Equal(Patterns, log.Patterns);
        Assert.Equal(hasPhase, log.HasPhase);
        Complex[] expected = hasPhase ? [new(0, 0.1), -0.01] : [0.1, 0.01];
        Assert.All(expected.Zip(log.Readings), pair =>
            Assert.InRange((pair.First - Assert.Single(pair.Second)).Magnitude, 0, 1e-9)
        );
    }

    private PatternLog Read(string text, LogOptions? options = null) =>
        PatternLog.Read(_folder.Write("log.csv", text), options ?? new());
}

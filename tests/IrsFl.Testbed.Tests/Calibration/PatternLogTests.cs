using System.Numerics;
using IrsFl.Testbed.Calibration.Fitting.Logs;
using IrsFl.Testbed.Formats;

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
    [InlineData("pattern,Pathloss (dB)\n0a,20\nf1,40\n")]
    [InlineData("pattern,path loss (dBm)\n0a,20\nf1,40\n")]
    [InlineData("pattern,power loss (dB)\n0a,20\nf1,40\n")]
    [InlineData("pattern,pathloss_dB\n0a,20\nf1,40\nff,999\n")]
    [InlineData("pattern,PLdB\n0a,20\nf1,40\n")]
    [InlineData("pattern,IL (dB)\n0a,20\nf1,40\n")]
    [InlineData("pattern,IL (dB)\n0a,-20\nf1,-40\n")]
    [InlineData("pattern,atten\n0a,20 dB\nf1,40 dB\n")]
    [InlineData("pattern,att,power (dBm)\n0a,0,-20\nf1,10,-40\n")]
    [InlineData("pattern,power (W),fw\n0a,1e-5,1.2.3\nf1,1e-7,1.2.3\n")]
    [InlineData("pattern,P (\u00B5W)\n0a,10\nf1,0.1\n")]
    [InlineData("pattern,rx_power_uw\n0a,10\nf1,0.1\n")]
    [InlineData("pattern,powerNanowatts\n0a,1e4\nf1,100\n")]
    [InlineData("pattern,P [pW]\n0a,1e7\nf1,1e5\n")]
    [InlineData("pattern,powerdBW\n0a,-50\nf1,-70\n")]
    [InlineData("pattern,level (dB\u03BCV)\n0a,100\nf1,80\n")]
    [InlineData("pattern,amplitude (mV)\n0a,100\nf1,10\n")]
    [InlineData("pattern,power\n-,nW\n0a,1e4\n\uFEFFpattern,power\n-,nW\nf1,100\n")]
    [InlineData("pattern power W\n0a 1e-5\nf1 1e-7\n")]
    [InlineData("pattern,power\n0a,10 uW\nf1,100 nW\n")]
    [InlineData("pattern,power (dBW)\n0a,-20 dBm\nf1,-70\n")]
    [InlineData("pattern,power\n0a,0.01\nff,-999\nf1,1e-4\n")]
    [InlineData("pattern,\"power\n(dBm)\"\n\"[[0 0 0 0]\n [1 0 1 0]]\",-20\n\"[[1 1 1 1]\n\n [0 0 0 1]]\",-40\n")]
    [InlineData("\"Tuesday\npattern,dBm,note\n0a,-20,5\" horn\nf1,-40,\"a \"\"b\"\"\n# c\nEND\"\n")]
    [InlineData("Room 12\npattern;dBm\n0a;-20\nRoom 12\npattern;dBm\nf1;-40\n")]
    [InlineData("pattern;power (mW)\n0a;[0.005, 0.015, 0.01];\nf1;[3e-4, 0, 0];\nff;[]\n")]
    [InlineData("pattern,power (dBm)\n0a,\"-20.0,-20.0,-20.0\"\nf1,\"-40.0,-40.0,-40.0\"\n")]
    [InlineData("pattern\tpower (dBm)\n0a\t[-20,0 -20,0 -20,0]\nf1\t[-40,0; -40,0; -40,0]\n")]
    [InlineData("pattern;power (dBm)\n0a;[-200, -20, -20]\nff;[-200, -999, nan]\nf1;[-40, nan, -40]\n")]
    [InlineData("pattern,power,unit\n0a,10,uW\nff,,\nf1,100,nW\n")]
    [InlineData("pattern,power,note,Einheit\n0a,1e-5,,W\nf1,1e-7,,\n")]
    [InlineData("pattern,power,pol,tx,tx_unit\n0a,-20,V,1,W\nf1,-40,V,1,W\n")]
    [InlineData("pattern,rssi,bias,unit\n0a,-20,3,mV\nf1,-40,3,mV\n")]
    [InlineData("pattern power uWatts\n0a 10\nf1 0.1\n")]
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

    [Theory]
    [InlineData("0a,-20\nf1,-40\n", "1", "2")]
    [InlineData("Room 12\n7;-20,0;0x0a\n8;-40,0;0xf1\n", "3", "2")]
    [InlineData("Room 12,\n0a,-20\nf1,-40\n", "1", "2")]
    [InlineData("Muster,Pathloss (dB)\n0a,20\nf1,40\n", "1", "2")]
    [InlineData("pattern,A (dBm),B (dBW)\n0a,-1,-50\nf1,-2,-70\n", "pattern", "3")]
    [InlineData("0,1\n0a,-20\nf1,-40\n", "0", "1")]
    public void Columns_may_be_chosen_by_position(string text, string pattern, string reading) =>
        AssertUsual(Read(text, new LogOptions { PatternName = pattern, ReadingName = reading }), hasPhase: false);

    [Theory]
    [InlineData("0x0a,overload\n0xf1,-40\n")]
    [InlineData("0x0?,-20\n0xf1,-40\n")]
    public void A_broken_first_row_is_no_header(string text) =>
        Refusal.Says(() => Read(text, new LogOptions { PatternName = "1", ReadingName = "2" }), "line 1");

    [Theory]
    [InlineData("power (dBm)", "-20", "-9.9E37")]
    [InlineData("power (dBm)", "-20", "+9.91000000E+037")]
    [InlineData("power (dBm)", "-20", "-200.00")]
    [InlineData("power (dBm)", "-20", "-999")]
    [InlineData("power (W)", "1e-5", "9.9E37")]
    [InlineData("re,im", "-999,-200", "0,9.91e37")]
    [InlineData("S21 (dB),phase", "-20,170", "-20,9.91e37")]
    public void An_invalid_reading_is_left_out_by_its_line(string header, string valid, string invalid)
    {
        var log = Read($"pattern,note,{header}\n0a,\"two\nlines\",{valid}\nff,,{invalid}\nf1,,{valid}\n");
        Assert.Equal(Patterns, log.Patterns);
        Assert.Equal([new Omission("line 4", OmissionReason.Invalid)], log.LeftOut);
    }

    [Theory]
    [InlineData("power (mWatt)", "0.01", "1e-4")]
    [InlineData("power (uWatts)", "10", "0.1")]
    [InlineData("power (micro watt)", "10", "0.1")]
    [InlineData("Prx (MicroW)", "10", "0.1")]
    [InlineData("power (dB(W))", "-50", "-70")]
    [InlineData("power (dB(mW))", "-20", "-40")]
    [InlineData("power (in W)", "1e-5", "1e-7")]
    [InlineData("P_W", "1e-5", "1e-7")]
    [InlineData("POWER_DBM", "-20", "-40")]
    [InlineData("powermW", "0.01", "1e-4")]
    [InlineData("S21 dB (W=3)", "-20", "-40")]
    [InlineData("amplitude (mVrms)", "100", "10")]
    [InlineData("Power w RIS", "0.01", "1e-4")]
    [InlineData("power w/ RIS", "-20", "-40")]
    [InlineData("POWER WITH RIS", "-20", "-40")]
    [InlineData("RSSI (-dBm)", "20", "40")]
    [InlineData("PL (dB) @ 10 dBm", "20", "40")]
    [InlineData("PL at 10 dBm (dB)", "20", "40")]
    [InlineData("power_att20dB (mW)", "0.01", "1e-4")]
    [InlineData("path loss (dBm)", "-20", "-40")]
    public void A_unit_is_read_whole(string header, string first, string second) =>
        AssertUsual(Read($"pattern,{header}\n0a,{first}\nf1,{second}\n"), hasPhase: false);

    [Theory]
    [InlineData("power_att20_dB")]
    [InlineData("\"SNR (dB), atten 10\"")]
    [InlineData("power with attenuation (dBm)")]
    public void A_power_is_no_loss(string header)
    {
        var log = Read($"pattern,{header}\n0a,20\n");
        Assert.Equal(10, log.Readings[0][0].Real, 1e-9);
        Assert.Null(log.Doubt);
    }

    [Fact]
    public void An_attenuator_s_setting_makes_no_loss_and_one_glitch_ends_no_doubt()
    {
        Assert.Equal(10, Read("pattern,level_att20_dB\n0a,20\n").Readings[0][0].Real, 1e-9);
        Assert.NotNull(Read($"pattern,L (dB)\n0a,0\n{string.Concat(Enumerable.Repeat("f1,40\n", 20))}").Doubt);
    }

    [Theory]
    [InlineData("SNR (dB)", "20", true, "--unit loss")]
    [InlineData("level (dBm)", "3", true, "--unit loss")]
    [InlineData("re,im", "1,2", true, "--unit loss")]
    [InlineData("power (1e-9 W)", "5", false, "contradicts")]
    public void Decibels_or_a_loss_cannot_be_forced_on_what_is_neither(string header, string cells, bool isLoss, string cause) =>
        Refusal.Says(() => Read($"pattern,{header}\n0a,{cells}\n", new LogOptions { Unit = LevelUnit.Db, IsLoss = isLoss }), cause);

    [Theory]
    [InlineData("pattern,L (dB)\n")]
    [InlineData("pattern,P.L. (dB)\n")]
    [InlineData("")]
    public void Positive_decibels_are_doubted_until_they_are_called_a_loss(string header)
    {
        var options = new LogOptions { PatternName = "1", ReadingName = "2", Unit = LevelUnit.Db };
        Assert.Contains("--unit loss", Read(header + "0a,20\nf1,40\n", options).Doubt);
        var log = Read(header + "0a,20\nf1,40\n", options with { IsLoss = true });
        AssertUsual(log, hasPhase: false);
        Assert.Null(log.Doubt);
    }

    [Fact]
    public void What_the_option_calls_a_loss_is_never_read_as_a_gain()
    {
        var options = new LogOptions { Unit = LevelUnit.Db, IsLoss = true };
        var log = Read("pattern,excess (dB)\n0a,-20\nf1,20\n", options);
        Assert.Equal(10, log.Readings[0][0].Magnitude, 1e-9);
        Assert.Equal(0.1, log.Readings[1][0].Magnitude, 1e-9);
        Refusal.Says(() => Read("pattern,excess (dB)\n0a,-20\nf1,-40\n", options), "log.csv", "--unit loss", "--unit db");
    }

    [Fact]
    public void The_option_may_not_contradict_the_header()
    {
        var options = new LogOptions { Unit = LevelUnit.Parse("dbm") };
        Refusal.Says(() => Read("pattern,power (dBW)\n0a,-50\n", options), "--unit contradicts");
        Assert.Equal("1 mW", Read("pattern,power (dB)\n0a,-50\n", options).Reference);
    }

    [Fact]
    public void A_lone_tone_is_put_at_the_carrier_and_a_stray_row_is_named()
    {
        var rows = Enumerable.Range(0, 20).Select(row => $"0x{row:x2},{5200031000 + row + (row == 7 ? 2000000 : 0)},-20\n");
        var log = Read("pattern,f (Hz),dBm\n" + string.Concat(rows), new LogOptions { CarrierHz = 5.2e9, BandwidthHz = 1e6 });
        Assert.Equal([5.2e9], log.FrequenciesHz!);
        Assert.Equal([new Omission("line 9", OmissionReason.Stray, " (5202031007 Hz)")], log.LeftOut);
    }

    [Fact]
    public void A_gap_costs_its_pattern_only_within_the_band()
    {
        const string Text = "pattern,f (GHz),dBm\n0a,5.5,-20\nf1,5.5,-40\n0a,5.6,-210\nf1,5.6,-200\n";
        Assert.Equal([new Omission("line 5", OmissionReason.Invalid)], Read(Text).LeftOut);
        AssertUsual(Read(Text, new LogOptions { CarrierHz = 5.5e9 }), hasPhase: false);
    }

    [Fact]
    public void A_marker_that_scatters_is_one_frequency_and_close_subcarriers_are_not()
    {
        const string Header = "pattern,f (Hz),dBm\n";
        var options = new LogOptions { CarrierHz = 5.2e9, BandwidthHz = 1e6 };
        AssertUsual(Read(Header + "0a,5200090290,-20\nff,9.91e37,9.91e37\nf1,5200090230,-40\n", options), hasPhase: false);
        var close = Read(Header + "0a,5200000000,-1\n0a,5200015000,-2\nf1,5200000000,-3\nf1,5200015000,-4\n");
        Assert.Equal([5.2e9, 5.200015e9], close.FrequenciesHz!);
        Refusal.Says(() => Read(Header + "0a,5.2e9,-20\nf1,5.2003e9,-40\n"), "scatters", "remove the frequencies");
    }

    [Fact]
    public void Cells_of_matrices_and_struct_arrays_are_read()
    {
        Octave.Run(
            _folder,
            """
            patterns = {[0 0 0 0; 1 0 1 0], [1 1 1 1; 0 0 0 1]}; power_W = {1e-5, 1e-7};
            save('-v7', 'cells.mat', 'patterns', 'power_W');
            runs = struct('pattern', {'0a', 'ff', 'f1'}, 'pathloss_dB', {20, [], 40}, 'freq', {5e9, 5e9 + 10, 5e9 + 20});
            save('-v7', 'structs.mat', 'runs');
            runs = struct('config', patterns, 's21', {[.1i 1 2], [-.01 3 4]}, 'freq_GHz', [1 2 3]);
            save('-v6', 'sweeps.mat', 'runs');
            runs = [runs; runs]; save('-v7', 'grid.mat', 'runs');
            """
        );
        PatternLog Load(string name, double? carrierHz = null) =>
            PatternLog.Read(_folder[name], new LogOptions { CarrierHz = carrierHz });
        AssertUsual(Load("cells.mat"), hasPhase: false);
        AssertUsual(Load("structs.mat"), hasPhase: false);
        AssertUsual(Load("sweeps.mat", 1e9), hasPhase: true);
        Refusal.Says(() => Load("grid.mat"), "runs is a struct array of 2 x 2");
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
        _folder.Write("e.csv", "MHz,S21 (dB),S21 (deg)\n5400,-1,0\n5500,-999,0\n");
        _folder.Write("f.csv", "MHz,S21 (dB),S21 (deg)\n5400,-1,0\n5500,-9,0\n");
        Assert.Equal("line 2 (e.csv, line 3)", Read("pattern,file\n0a,e.csv\nf1,f.csv\n").LeftOut[0].Place);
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
            Unit = new LevelUnit(LevelScale.Amplitude),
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
    [InlineData("pattern,PL (dB)\n0a,-2\nf1,3\n", "both signs")]
    [InlineData("pattern,dBm\n0a,-2\npattern,dBW\nf1,-33\n", "line 3", "header differs")]
    [InlineData("pattern,dBm\n[[0 1]\n [1 0]],-2\n", "line 2", "line breaks")]
    [InlineData("pattern,dBm\n[0 1 ... 1 0],-2\n", "line 2", "tolist")]
    [InlineData("pattern;dBm\n0a;[-2, -3, -4]\n0b;[-2, -3, -4]\nf1;[-2]\n", "line 4", "most hold 3")]
    [InlineData("pattern;S21\n0a;[1j, 2j, 3j]\n", "lists of complex readings")]
    [InlineData("pattern,dBm\n0a,3 mV\n", "line 2", "does not fit the unit")]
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
    [InlineData("pattern,power (1e-9 W)\n0a,1\n", "prefix or a factor")]
    [InlineData("pattern,power (mW x 1000)\n0a,1\n", "prefix or a factor")]
    [InlineData("pattern,power (aW)\n0a,1\n", "prefix or a factor")]
    [InlineData("pattern,power_kW\n0a,1\n", "prefix or a factor")]
    [InlineData("pattern,power (kilo watt)\n0a,1\n", "prefix or a factor")]
    [InlineData("pattern,gain incl. cable loss (dB)\n0a,20\n", "a power or a loss")]
    [InlineData("pattern,SNR after cable loss (dB)\n0a,20\n", "a power or a loss", "--unit loss")]
    [InlineData("pattern,h\n0a,\"[0.1, -0.2]\"\n", "line 2", "[re, im]")]
    [InlineData("pattern,power,unit\n0a,1,mW\nf1,1,aW\n", "line 3", "is not known")]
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
